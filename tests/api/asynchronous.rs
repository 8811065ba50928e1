//! Asynchronous runs, on simulated time and on the machine's own.

use std::fs;
use std::ops::ControlFlow;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bayesbus::benchmarks::{Problem, SimulatedCluster};
use bayesbus::prelude::*;
use bayesbus::{Error, Progress};
use proptest::prelude::*;
use tempfile::tempdir;

use crate::support::*;

#[test]
fn workers_are_kept_busy_and_the_answer_is_right() -> Result<(), Error> {
    for name in ["two-storey", "chloride"] {
        let (problem, mut going) = (Problem::load(name, None)?, Vec::new());
        let cluster = problem.run_on(SimulatedCluster::new(4, 1.0, 0));
        let observe = |own: &Progress| (going.push(own.waiting_for), cluster.observe(own)).1;
        let posterior = problem.update().asynchronous(4).observer(observe).run(Auto::default())?;
        assert!(
            posterior.is_converged() && problem.reference().judge(&posterior).is_right(),
            "{posterior}"
        );
        going.retain(|&own| own > 0);
        assert_eq!(
            (going.len(), posterior.calls(), going.iter().max()),
            (problem.calls(), problem.calls(), Some(&4))
        );
        // Batches of four would have all four going at a quarter of the waits.
        assert!(2 * going.iter().filter(|&&own| own == 4).count() > going.len(), "{going:?}");
    }
    Ok(())
}

#[test]
fn local_searches_go_on_while_runs_are_pending() -> Result<(), Error> {
    // A wide prior, and an output that spans decades.
    let prior = independent(Marginal::normal(0.0, 3.0)?, 3);
    let model = |x: &[f64]| [x[0].exp() + x[1], x[1].exp() + x[2], x[2].exp() + x[0], x[0] - x[1]];
    let cluster = SimulatedCluster::new(4, 1.0, 0);
    let observed = |is_timed: bool| {
        let cluster = &cluster;
        let timed = move |x: &[f64]| (is_timed.then(|| cluster.run(x)), model(x)).1;
        Observations::new(timed, model(&[1.0, 0.5, 2.0]).to_vec(), Noise::gaussian(0.05)?)
    };
    let learned = Update::new(&prior, &observed(true)?)
        .asynchronous(4)
        .observer(|own| cluster.observe(own))
        .run(Auto::default())?;
    assert!(learned.coverage().unwrap().searches > 0, "{learned}");
    assert_agrees(
        &learned,
        &Update::new(&prior, &observed(false)?).run(TransitionalMcmc::default())?,
    );
    Ok(())
}

#[test]
fn a_limit_state_is_learned_with_runs_pending() -> Result<(), Error> {
    let (prior, cluster, most) =
        (standard_normal(2), SimulatedCluster::new(4, 1.0, 0), AtomicUsize::new(0));
    let margin = |x: &[f64]| (cluster.run(x), 3.0 + 0.2 * x[1] * x[1] - x[0]).1;
    let observe = |own: &Progress| {
        (most.fetch_max(own.waiting_for, Ordering::Relaxed), cluster.observe(own)).1
    };
    let found = Reliability::new(&prior, margin)
        .active_learning()
        .asynchronous(4)
        .observer(observe)
        .run()?;
    assert_estimates(&found, expectation(|z| phi(-3.0 - 0.2 * z * z)));
    assert_eq!(most.into_inner(), 4);
    Ok(())
}

#[test]
fn a_journal_replays_the_order_in_which_runs_ended() -> Result<(), Error> {
    let (folder, prior, made) = (tempdir().unwrap(), standard_normal(2), Mutex::new(Vec::new()));
    let model = |x: &[f64]| {
        std::thread::sleep(Duration::from_micros(x[0].to_bits() % 20_000));
        made.lock().unwrap().push(x.to_vec());
        [x[0] + 0.3 * x[1].exp(), if x[1] < -1.5 { f64::NAN } else { x[1] }]
    };
    let likelihood = Observations::new(model, vec![1.0, 0.5], Noise::gaussian(0.2)?)?;
    let journal = folder.path().join("runs");
    let run =
        || Update::new(&prior, &likelihood).asynchronous(4).journal(&journal).run(Auto::default());
    let first = run()?;
    assert!(first.is_converged() && run()? == first);
    assert_eq!(made.lock().unwrap().len(), first.calls());

    // After a kill, the runs that are asked for are those that were in flight: a cluster's jobs are found again.
    let (text, earlier) =
        (fs::read_to_string(&journal).unwrap(), std::mem::take(&mut *made.lock().unwrap()));
    fs::write(&journal, text.split_inclusive('\n').take(2 + 7).collect::<String>()).unwrap();
    let resumed = run()?;
    let later = made.lock().unwrap();
    assert!(
        resumed.is_converged() && later.len() + 7 == resumed.calls() && earlier.contains(&later[0])
    );
    Ok(())
}

#[test]
fn an_error_a_stop_or_a_panic_ends_it_and_loses_no_run() -> Result<(), Error> {
    let (folder, prior, calls) = (tempdir().unwrap(), standard_normal(5), AtomicUsize::new(0));
    let model = |x: &[f64]| match calls.fetch_add(1, Ordering::Relaxed) {
        5 => Err(ModelError::Fatal("the licence has expired".into())),
        _ => Ok(x[0]),
    };
    let likelihood = Observations::new(model, vec![1.0], Noise::gaussian(0.5)?)?;
    let update =
        || Update::new(&prior, &likelihood).asynchronous(3).journal(folder.path().join("runs"));
    assert_names(update().run(Auto::default()), "expired");
    assert_eq!(
        EarlierRuns::from_journal(folder.path().join("runs"))?.len() + 1,
        calls.load(Ordering::Relaxed)
    );
    let stop = |own: &Progress| {
        if own.calls >= 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let stopped = update().observer(stop).run(Auto::default())?;
    assert_eq!((stopped.status(), stopped.calls()), (&Status::Stopped, 4));

    let panicking = LogLikelihood::new(|_: &[f64]| -> f64 { panic!("a user's own") });
    let run = || Update::new(&prior, &panicking).asynchronous(3).run(Auto::default());
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(run)).is_err());
    Ok(())
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn no_method_exceeds_its_budget_or_miscounts(budget in 3..30_usize, workers in 1..9_usize, method in 0..99_usize) {
        let (methods, problem) = (methods(), Problem::load("two-storey", None).unwrap());
        let method = methods[method % methods.len()].1.as_ref();
        for method in [method, &Auto::default()] {
            let before = problem.calls();
            let posterior = problem.update().asynchronous(workers).max_calls(budget).run(method).unwrap();
            prop_assert!(posterior.calls() <= budget && posterior.calls() == problem.calls() - before);
            assert_finite(&posterior);
        }
    }
}
