//! Listing a journal's failed runs, and having them made again.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering};

use bayesbus::prelude::*;
use bayesbus::{Error, FailedRun};
use tempfile::tempdir;

use crate::support::*;

#[test]
fn a_journal_that_an_outage_has_spoiled_is_rescued() -> Result<(), Error> {
    let (folder, prior) = (tempdir().unwrap(), standard_normal(1));
    for (name, outage) in [("all", 0..100), ("some", 5..7)] {
        let (journal, calls) = (folder.path().join(name), AtomicUsize::new(0));
        let model = |x: &[f64]| {
            if outage.contains(&calls.fetch_add(1, Ordering::Relaxed)) {
                Err("http://ann:hunter22@host is down")
            } else {
                Ok(x[0])
            }
        };
        let likelihood = Observations::new(model, vec![1.0], Noise::gaussian(0.5)?)?;
        let run = || Update::new(&prior, &likelihood).journal(&journal).run(Auto::default());
        assert!(run().ok().is_none_or(|own| own.failed_runs() == 2));
        let (failed, text) = (FailedRun::list(&journal)?, fs::read_to_string(&journal).unwrap());
        assert!(failed.len() == outage.len() && !text.contains("hunter22"));
        assert_eq!(failed[0].message, "http://***@host is down");

        assert_eq!(FailedRun::forget(&journal, |own| *own == failed[1])?, failed[1..2]);
        assert_eq!(FailedRun::forget(&journal, |_| true)?.len(), failed.len() - 1);
        let kept: Vec<&str> = text.lines().filter(|line| !line.starts_with("failed")).collect();
        assert_eq!(fs::read_to_string(&journal).unwrap().lines().collect::<Vec<_>>(), kept);
        let rescued = run()?;
        BASE.assert_met("Auto", &rescued);
        assert_eq!(rescued.warnings(), []);
    }
    Ok(())
}

#[test]
fn the_first_format_is_repaired_unless_it_is_in_use_or_damaged() -> Result<(), Error> {
    let (folder, text) = (tempdir().unwrap(), include_str!("../data/journal-1.txt"));
    let journal = folder.path().join("runs");
    fs::write(&journal, text).unwrap();
    let held = fs::File::open(&journal).unwrap();
    held.lock().unwrap();
    assert_names(FailedRun::forget(&journal, |_| true), "another update");
    held.unlock().unwrap();

    let (runs, failed) =
        (EarlierRuns::from_journal(&journal)?.len(), FailedRun::forget(&journal, |_| true)?.len());
    assert!(failed > 0 && EarlierRuns::from_journal(&journal)?.len() == runs - failed);
    assert!(fs::read_to_string(&journal).unwrap().starts_with("bayesbus journal 1\n"));

    let damaged = text.replacen("\nrun\t", "\nrun\t1", 1);
    fs::write(&journal, &damaged).unwrap();
    assert_names(FailedRun::forget(&journal, |_| true), "damaged");
    assert_eq!(fs::read_to_string(&journal).unwrap(), damaged);
    assert_names(FailedRun::list(folder.path().join("none")), "none");
    Ok(())
}
