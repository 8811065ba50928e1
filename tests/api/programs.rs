//! External programs, on this machine.
#![cfg(all(unix, feature = "external"))]

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use bayesbus::external::{Program, ProgramBuilder};
use bayesbus::prelude::*;
use bayesbus::{Error, FailedRun};
use rayon::prelude::*;
use tempfile::{TempDir, tempdir};

use crate::support::*;

/// A solver written as a script, which gets `x0` as its argument.
pub fn script(folder: &TempDir, text: &str) -> ProgramBuilder {
    Program::builder(&standard_normal(1), ["sh", "solver.sh", "{{x0}}"])
        .template("solver.sh", text)
        .work_folder(folder.path())
}

fn folders(folder: &TempDir) -> usize {
    fs::read_dir(folder.path()).unwrap().count()
}

#[track_caller]
pub fn failure(program: ProgramBuilder) -> String {
    match program.build().unwrap().evaluate(&[1.0]) {
        Err(ModelError::Failed(message)) => message,
        other => panic!("{other:?}"),
    }
}

pub fn update(model: impl Model, method: &dyn Method, budget: usize) -> Result<Posterior, Error> {
    let likelihood = Observations::new(model, vec![1.0], Noise::gaussian(0.5)?)?;
    Update::new(&standard_normal(1), &likelihood)
        .max_calls(budget)
        .batch_size(4)
        .runs_in_flight(4)
        .run(method)
}

#[test]
fn a_program_gives_the_bits_of_a_closure_under_every_method() {
    let folder = tempdir().unwrap();
    for (name, method) in methods() {
        let program = Program::builder(&standard_normal(1), ["cp", "in put/x", "out"])
            .template("in put/x", "{{x0}}\r\n")
            .output_file("out");
        let external =
            update(program.work_folder(folder.path()).build().unwrap(), method.as_ref(), 20);
        assert!(
            external.unwrap() == update(|x: &[f64]| x[0], method.as_ref(), 20).unwrap(),
            "{name}"
        );
    }
    assert_eq!(folders(&folder), 0);
}

#[test]
fn arguments_reach_the_program_as_they_are() -> Result<(), Error> {
    let (folder, odd) = (tempdir().unwrap(), "$(touch injected); `x` * 'a b'");
    let prior = JointPrior::builder().parameter(odd, Marginal::normal(0.0, 1.0)?).build()?;
    let program = Program::builder(
        &prior,
        ["printf".to_owned(), "%s\n%s".to_owned(), odd.to_owned(), format!("{{{{{odd}}}}}")],
    )
    .read_outputs(move |text| {
        Ok(bayesbus::external::read_numbers(text.strip_prefix(odd).ok_or("changed")?)?)
    })
    .work_folder(folder.path())
    .keep_folders();
    assert_eq!(
        (program.build()?.evaluate(&[-2.5e-300]), folders(&folder)),
        (Ok(vec![-2.5e-300]), 1)
    );
    Ok(())
}

#[test]
fn a_failure_keeps_its_folder_and_says_why() {
    let folder = tempdir().unwrap();
    let message = failure(script(&folder, "seq 100000 >&2; echo negative Jacobian >&2; exit 3"));
    assert!(
        message.contains("exit status: 3")
            && message.ends_with("negative Jacobian")
            && message.len() < 2000,
        "{message}"
    );
    let kept = fs::read_dir(folder.path()).unwrap().next().unwrap().unwrap().path();
    assert!(message.contains(kept.to_str().unwrap()) && kept.join("solver.sh").is_file());

    for (text, cause) in [
        ("echo 1.0 '*****'", "\"*****\""),
        ("echo NaN 1", "output 0 is NaN"),
        ("true", "only 0 outputs"),
        ("echo 1", "only 1 outputs"),
        ("kill -SEGV $$", "signal: 11"),
    ] {
        assert!(failure(script(&folder, text).output_count(2)).contains(cause), "{cause}");
    }
    assert!(failure(script(&folder, "echo 1").output_file("results")).contains("results"));
}

#[test]
fn retries_get_new_folders() -> Result<(), Error> {
    let folder = tempdir().unwrap();
    let flaky = |retries| {
        script(&folder, "[ $(ls .. | wc -l) -ge $NEEDED ] && echo $1")
            .env("NEEDED", "4")
            .retries(retries)
            .build()
    };
    assert!(flaky(1)?.evaluate(&[2.0]).is_err());
    assert_eq!((flaky(5)?.evaluate(&[2.0]), folders(&folder)), (Ok(vec![2.0]), 3));
    Ok(())
}

fn is_running(pid_file: &Path) -> bool {
    let state = Command::new("ps")
        .args(["-o", "stat=", "-p", fs::read_to_string(pid_file).unwrap().trim()])
        .output()
        .unwrap();
    !state.stdout.is_empty() && !state.stdout.starts_with(b"Z")
}

/// The limit only keeps a failure from hanging.
pub fn eventually(holds: impl Fn() -> bool) -> bool {
    (0..600).any(|_| holds() || (std::thread::sleep(Duration::from_millis(100)), false).1)
}

#[test]
fn the_time_limit_ends_the_whole_group() {
    let folder = tempdir().unwrap();
    let stubborn = script(&folder, "(trap '' TERM; exec sleep 600) & echo $! > ../pid; wait");
    assert!(failure(stubborn.time_limit(Duration::from_secs(1))).contains("time limit of 1s"));
    assert!(eventually(|| !is_running(&folder.path().join("pid"))));
}

#[test]
fn a_wrong_set_up_stops_the_update_and_is_no_failed_run() {
    let (folder, prior) = (tempdir().unwrap(), standard_normal(1));
    for launcher in [&[][..], &["env"]] {
        let missing = Program::builder(&prior, ["no-such-solver", "{{x0}}"])
            .launcher(launcher)
            .work_folder(folder.path())
            .build()
            .unwrap();
        assert!(matches!(
            assert_names(update(missing, &Auto::default(), 50), "no-such-solver"),
            Error::ModelFailed { .. }
        ));
    }
    for (text, cause) in
        [("no-such-solver $1", "could not be started"), ("kill -TERM $$", "interrupted")]
    {
        assert_names(update(script(&folder, text).build().unwrap(), &Auto::default(), 50), cause);
    }
    assert_names(script(&folder, "echo {{stiffness}}").build(), "\"stiffness\", and no parameter");
    assert_names(
        Program::builder(&prior, ["solver"]).template("deck", "x0 = ${x0}").build(),
        "never see the parameters",
    );
    assert_names(Program::builder(&prior, [""; 0]).build(), "empty");
    assert_names(script(&folder, "").template("../deck", "").build(), "inside the run's folder");
    assert_names(script(&folder, "").template("solver.sh", "").build(), "twice");
    assert_names(script(&folder, "").template_file("deck", "no-such-deck").build(), "no-such-deck");
    assert_names(script(&folder, "").copy_file("mesh", "no-such-mesh").build(), "no-such-mesh");
    assert_names(script(&folder, "").time_limit(Duration::ZERO).build(), "time_limit");
}

#[test]
fn files_are_copied_and_templates_keep_their_bytes() -> Result<(), Error> {
    let folder = tempdir().unwrap();
    let (deck, mesh) = (folder.path().join("deck"), folder.path().join("mesh"));
    fs::write(&deck, b"# 20 \xb0C\r\n{{x0:15}}\r\n")
        .and_then(|()| fs::write(&mesh, "7.0D0 # {{x0}}"))
        .unwrap();
    let program = script(&folder, "cat deck mesh")
        .template_file("deck", deck)
        .copy_file("mesh", mesh)
        .build()?;
    assert_eq!(program.evaluate(&[1.0 / 3.0]), Ok(vec![0.333_333_333_33, 7.0]));
    Ok(())
}

#[test]
fn a_reader_can_fail_a_run_or_end_the_update() -> Result<(), Error> {
    let folder = tempdir().unwrap();
    let reading = |printed: &str| {
        script(&folder, &format!("echo {printed}")).read_outputs(|text| match text.trim() {
            "unlicensed" => Err(ModelError::Fatal("the licence has expired".into()).into()),
            number => Ok(vec![number.parse()?]),
        })
    };
    assert_eq!(reading("2.5").build()?.evaluate(&[1.0]), Ok(vec![2.5]));
    assert!(failure(reading("diverged")).contains("invalid float"));
    let ended = update(reading("unlicensed").build()?, &Auto::default(), 20);
    assert!(matches!(assert_names(ended, "the licence has expired"), Error::ModelFailed { .. }));
    Ok(())
}

#[test]
fn a_program_gives_the_margins_of_a_failure_probability() -> Result<(), Error> {
    let (folder, prior) = (tempdir().unwrap(), standard_normal(1));
    let program = script(&folder, r#"awk "BEGIN { print 3 - ($1), 4 + ($1) }""#).build()?;
    let analysis = Reliability::of_system(&prior, &program, System::series(2)?).active_learning();
    assert_estimates(
        &analysis.batch_size(2).runs_in_flight(2).max_calls(20).run()?,
        phi(-3.0) + phi(-4.0),
    );
    Ok(())
}

/// The shell dies at SIGTERM. `mpirun` takes a moment to clean up, and Open MPI gives each rank a group of its own.
#[test]
#[cfg(target_os = "linux")]
fn a_wrapper_leaves_mpirun_its_grace_and_no_rank_survives() {
    let folder = tempdir().unwrap();
    let mpirun =
        "trap 'sleep 1; touch ../cleaned; exit' TERM; setsid sleep 600 & echo $! > ../pid; wait";
    let wrapper = script(&folder, "sh mpirun.sh; true").template("mpirun.sh", mpirun);
    assert!(failure(wrapper.time_limit(Duration::from_secs(2))).contains("time limit"));
    assert!(folder.path().join("cleaned").exists());
    assert!(eventually(|| !is_running(&folder.path().join("pid"))));
}

/// OpenSees prints this warning, returns to its script, and exits with 0.
#[test]
fn a_log_can_fail_a_run_that_exits_well() -> Result<(), Error> {
    let folder = tempdir().unwrap();
    let solver = || {
        let text = "echo $1 > out; case $1 in -*) echo 'WARNING: CTestNormDispIncr::test() - failed to converge' >&2;; *) echo done > sta; esac";
        script(&folder, text).output_file("out")
    };
    assert_eq!(solver().build()?.evaluate(&[-1.0]), Ok(vec![-1.0]));
    let forbidding = solver().forbid_in_log("failed to converge");
    for (program, cause, extra_runs) in [
        (forbidding, "CTestNormDispIncr", 0),
        (solver().log_file("sta").require_in_log("done"), "no log says", 2),
    ] {
        let program = program.build()?;
        assert_eq!(program.evaluate(&[1.0]), Ok(vec![1.0]));
        assert!(
            matches!(program.evaluate(&[-1.0]), Err(ModelError::Failed(said)) if said.contains(cause))
        );
        assert_eq!(program.extra_runs(), extra_runs);
    }
    assert_eq!(folders(&folder), 3);
    assert_names(solver().forbid_in_log("").build(), "empty");
    assert_names(solver().log_file("../sta").build(), "inside");
    Ok(())
}

#[test]
fn a_message_quotes_an_error_far_up_standard_output_and_no_secret() {
    let folder = tempdir().unwrap();
    let text = "echo ' *ERROR: too many cutbacks'; seq 2000; echo using $LICENCE_TOKEN at $SERVER >&2; exit 201";
    let message = failure(
        script(&folder, text)
            .env("LICENCE_TOKEN", "k3y-9")
            .env("SERVER", "ftp://ann:hunter22@host"),
    );
    assert!(
        message.contains("too many cutbacks") && message.ends_with("using *** at ftp://***@host"),
        "{message}"
    );
}

#[test]
#[ignore = "needs CalculiX"]
fn calculix_says_why_it_failed() -> Result<(), Error> {
    let corners =
        (0..8).map(|own| format!("{},{},{},{}\n", own + 1, own & 1, own >> 1 & 1, own >> 2));
    // A cube under a million times its modulus.
    let deck = format!(
        "*NODE\n{}*ELEMENT,TYPE=C3D8,ELSET=E\n1,1,2,4,3,5,6,8,7\n*MATERIAL,NAME=M\n*ELASTIC\n1000,0.3\n\
         *SOLID SECTION,ELSET=E,MATERIAL=M\n*BOUNDARY\n1,1,3\n2,2,3\n3,3,3\n4,3,3\n*STEP,NLGEOM\n*STATIC\n*DLOAD\n1,P2,{{{{x0:20}}}}\n*END STEP\n",
        corners.collect::<String>()
    );
    let folder = tempdir().unwrap();
    let ccx = Program::builder(&standard_normal(1), ["ccx", "cube"])
        .template("cube.inp", deck)
        .work_folder(folder.path());
    let outcome = ccx.build()?.evaluate(&[-1e9]);
    assert!(
        matches!(&outcome, Err(ModelError::Failed(said)) if said.contains("201") && said.contains("*ERROR: too many cutbacks")),
        "{outcome:?}"
    );
    Ok(())
}

#[test]
fn a_licence_server_that_goes_down_at_any_call_leaves_no_failed_run() -> Result<(), Error> {
    let prior = standard_normal(1);
    let unbroken = Update::new(&prior, &base_observed()).run(Auto::default())?;
    // Before any run has worked, nothing tells this error from the solver's own.
    (1..unbroken.calls()).into_par_iter().try_for_each(|call| {
        let folder = tempdir().unwrap();
        let run = |down_after: usize, up_after: usize| {
            let text = format!("echo >> ../calls; n=$(wc -l < ../calls); [ $n -le {down_after} -o $n -gt {up_after} ] && echo $1 || {{ echo no licence; exit 1; }}");
            let likelihood = Observations::new(script(&folder, &text).build()?, vec![1.0], Noise::gaussian(0.5)?)?;
            Update::new(&prior, &likelihood).threads(1).journal(folder.path().join("journal")).run(Auto::default())
        };
        assert_names(run(call, 999), "no licence");
        // The second update stops too, and the third sees the outage pass.
        assert_names(run(call, 999), "worked before");
        assert!(run(call, call + 12)? == unbroken, "{call}");
        assert_eq!(FailedRun::list(folder.path().join("journal"))?, []);
        Ok(())
    })
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_no_failed_run() -> Result<(), Error> {
    let folder = tempdir().unwrap();
    // The second solver does not notice, and leaves its outputs cut short.
    for text in ["cp solver.sh /dev/full", "ln -s /dev/full bayesbus-probe; echo 1.2"] {
        let outcome = script(&folder, text).env("LC_ALL", "C").build()?.evaluate(&[1.0]);
        assert!(
            matches!(&outcome, Err(ModelError::Fatal(said)) if said.contains("No space left")),
            "{outcome:?}"
        );
    }
    Ok(())
}
