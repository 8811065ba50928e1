//! Programs under Slurm: the real one where it is installed, and stand-ins for what a test cluster cannot do.
#![cfg(all(unix, feature = "external"))]

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use bayesbus::external::Program;
use bayesbus::prelude::*;
use bayesbus::{Error, FailedRun};
use tempfile::{TempDir, tempdir};

use crate::programs::{eventually, failure, script, update};
use crate::support::*;

/// A launcher of this name. In its text, `"$@"` is the job's script and arguments.
fn stand_in(folder: &TempDir, name: &str, text: &str) -> [PathBuf; 1] {
    let (draft, path) = (folder.path().join("draft"), folder.path().join(name));
    fs::write(
        &draft,
        format!("#!/bin/sh\nwhile [ \"$1\" != bayesbus-job.sh ]; do shift; done\n{text}\n"),
    )
    .unwrap();
    // A file that this process has written may still be open in another test's child, and could not be run.
    assert!(Command::new("install").args([&draft, &path]).status().unwrap().success());
    [path]
}

const BATCH_JOB: &str = r#"sh "$@" >bayesbus-job.out 2>bayesbus-job.err"#;

/// NFS shows a new file only once its cached "no such file" has expired (nfs(5), `lookupcache`).
#[test]
fn files_that_appear_late_are_waited_for() -> Result<(), Error> {
    let folder = tempdir().unwrap();
    let late = format!(
        "echo 7; mkdir node; cp *.sh node; cd node; {BATCH_JOB}; (sleep 1; mv bayesbus-job.* ..; sleep 1; mv out ..) &"
    );
    let program = script(&folder, "echo $1 > out")
        .output_file("out")
        .launcher(stand_in(&folder, "sbatch", &late))
        .build()?;
    assert_eq!((program.evaluate(&[1.5]), program.extra_runs()), (Ok(vec![1.5]), 0));
    let silent = script(&folder, "true").output_file("out").launcher(["env"]);
    assert!(
        failure(silent.file_wait(Duration::from_millis(10))).contains("cannot read the outputs")
    );
    Ok(())
}

/// Sites print the job's use of resources from an epilog, after its own output.
#[test]
fn a_sites_job_report_spoils_no_run() -> Result<(), Error> {
    let folder = tempdir().unwrap();
    let report = "yes CPU efficiency: 93% | head -n 9000";
    let batch = format!(
        "echo 7; {BATCH_JOB}; s=$?; {report} | tee -a bayesbus-job.out >>bayesbus-job.err; exit $s"
    );
    for (name, text) in
        [("sbatch", batch), ("srun", format!(r#"sh "$@"; s=$?; {report} >&2; exit $s"#))]
    {
        let launcher = stand_in(&folder, name, &text);
        assert_eq!(
            script(&folder, "echo $1").launcher(&launcher).build()?.evaluate(&[1.5]),
            Ok(vec![1.5])
        );
        assert!(
            failure(script(&folder, "echo diverged >&2; exit 3").launcher(&launcher))
                .ends_with("diverged")
        );
    }
    Ok(())
}

/// The words are those of slurmstepd (`src/slurmd/slurmstepd/req.c`) and of its cgroup plugin.
#[test]
fn a_lost_node_is_an_outage_and_too_little_memory_a_failed_run() -> Result<(), Error> {
    let folder = tempdir().unwrap();
    let ended = |times: usize, words: &str| {
        let _ = fs::remove_file(folder.path().join("jobs"));
        let text = format!(
            r#"echo >>../jobs; [ $(wc -l <../jobs) -gt {times} ] && exec sh "$@"
            echo "bayesbus: the job has started
            slurmstepd: error: {words}" >&2; exit 143"#
        );
        Ok::<_, Error>(
            script(&folder, "echo $1")
                .launcher(stand_in(&folder, "srun", &text))
                .build()?
                .evaluate(&[1.5]),
        )
    };
    for cause in ["PREEMPTION", "NODE FAILURE, SEE SLURMCTLD LOG FOR DETAILS"] {
        let words =
            format!("*** STEP 7.0 ON n1 CANCELLED AT 2026-01-01T00:00:00 DUE TO {cause} ***");
        assert_eq!(ended(2, &words)?, Ok(vec![1.5]));
        assert!(matches!(ended(99, &words)?, Err(ModelError::Fatal(said)) if said.contains(cause)));
    }
    let outcome = ended(99, "Detected 1 oom-kill event(s) in StepId=7.0")?;
    assert!(matches!(outcome, Err(ModelError::Failed(said)) if said.contains("out of memory")));
    Ok(())
}

fn queue(options: &[&str]) -> Vec<String> {
    let listed =
        Command::new("squeue").args(["--noheader", "--format=%i"]).args(options).output().unwrap();
    String::from_utf8_lossy(&listed.stdout).lines().map(str::to_owned).collect()
}

#[test]
#[ignore = "needs Slurm"]
fn under_slurm_runs_work_fail_and_end_in_time() -> Result<(), Error> {
    for launcher in [&["srun", "--ntasks=1"][..], &["sbatch", "--wait"]] {
        let folder = tempdir().unwrap();
        let job = |text: &str| script(&folder, text).launcher(launcher);
        let on_a_node = job("[ -n \"$SLURM_JOB_ID\" ] && echo $1").build()?;
        assert_eq!(
            update(on_a_node, &Auto::default(), 50)?,
            update(|x: &[f64]| x[0], &Auto::default(), 50)?
        );

        let message = failure(job("echo diverged >&2; exit 3"));
        assert!(message.contains("exit status: 3") && message.contains("diverged"), "{message}");
        assert!(
            failure(job("sleep 600").time_limit(Duration::from_secs(1))).contains("time limit")
        );
        assert!(eventually(|| queue(&[]).is_empty()));

        // A job that waits three times its limit in the queue is not cut short.
        let late = job("echo $1")
            .launcher([launcher, &["--begin=now+6"]].concat())
            .time_limit(Duration::from_secs(2));
        assert_eq!(late.build()?.evaluate(&[1.5]), Ok(vec![1.5]));

        let refused = job("echo $1").launcher([launcher, &["--partition=nowhere"]].concat());
        let missing = Program::builder(&standard_normal(1), ["no-such-solver", "{{x0}}"])
            .launcher(launcher)
            .work_folder(folder.path());
        for (program, cause) in [
            (refused, "nowhere"),
            (missing, "no-such-solver: program not found"),
            (job("scancel $SLURM_JOB_ID; sleep 60"), "interrupted"),
        ] {
            assert!(
                matches!(program.build()?.evaluate(&[1.0]), Err(ModelError::Fatal(message)) if message.contains(cause)),
                "{cause}"
            );
        }
    }
    Ok(())
}

/// For `MPI_Abort`, Slurm's PMI plugins send SIGKILL to the whole step.
#[test]
#[ignore = "needs Slurm"]
fn under_slurm_a_point_that_kills_its_step_is_a_failed_run() -> Result<(), Error> {
    let folder = tempdir().unwrap();
    let text = "case $1 in -*) scancel --signal=KILL $SLURM_JOB_ID.$SLURM_STEP_ID; sleep 60; esac; echo $1";
    let found = update(
        script(&folder, text).launcher(["srun", "--ntasks=1"]).build()?,
        &Auto::default(),
        4,
    )?;
    let expected =
        update(|x: &[f64]| if x[0] < 0.0 { f64::NAN } else { x[0] }, &Auto::default(), 4)?;
    assert!(found.failed_runs() > 0);
    assert_eq!((found.failed_runs(), found.mean()), (expected.failed_runs(), expected.mean()));
    Ok(())
}

#[test]
#[ignore = "needs Slurm"]
fn under_slurm_a_requeued_job_is_no_failed_run() -> Result<(), Error> {
    let folder = tempdir().unwrap();
    let text = r#"[ "$SLURM_RESTART_COUNT" ] || { echo 9; scontrol requeue $SLURM_JOB_ID; touch ../requeued; sleep 60; }; echo $1"#;
    let program =
        script(&folder, text).launcher(["sbatch"]).time_limit(Duration::from_secs(4)).build()?;
    std::thread::scope(|scope| {
        let run = scope.spawn(|| program.evaluate(&[1.5]));
        // The second wait is longer than the limit, and shorter than Slurm's own two minutes.
        std::thread::sleep(Duration::from_secs(12));
        assert!(eventually(|| {
            for job in queue(&["--states=PENDING"]) {
                Command::new("scontrol")
                    .args(["update", &format!("JobId={job}"), "StartTime=now"])
                    .output()
                    .unwrap();
            }
            std::thread::sleep(Duration::from_millis(500));
            run.is_finished()
        }));
        assert_eq!((run.join().unwrap(), program.extra_runs()), (Ok(vec![1.5]), 0));
    });
    Ok(())
}

/// Each job notes its start, and ends once the gate is open.
fn eight_jobs(folder: &Path, launcher: &str) -> Result<Posterior, Error> {
    let program = Program::builder(&standard_normal(1), ["sh", "solver.sh", "{{x0}}"])
        .template(
            "solver.sh",
            "echo $1 >>../starts; until [ -e ../gate ]; do sleep 0.2; done; echo $1",
        )
        .launcher([launcher])
        .work_folder(folder);
    let likelihood = Observations::new(program.build()?, vec![1.0], Noise::gaussian(0.5)?)?;
    Update::new(&standard_normal(1), &likelihood)
        .max_calls(8)
        .runs_in_flight(8)
        .journal(folder.join("journal"))
        .run(MonteCarlo::default())
}

#[test]
#[ignore = "needs Slurm"]
fn under_slurm_a_killed_update_repeats_none_of_eight_jobs() -> Result<(), Error> {
    if let (Some(folder), Ok(launcher)) =
        (std::env::var_os("BAYESBUS_FOLDER"), std::env::var("BAYESBUS_LAUNCHER"))
    {
        return eight_jobs(folder.as_ref(), &launcher).map(drop);
    }
    let unbroken = Update::new(&standard_normal(1), &base_observed())
        .max_calls(8)
        .run(MonteCarlo::default())?;
    // A batch job also outlives `sbatch`. A step does not outlive `srun`.
    for (launcher, group, end_before_resume) in
        [("srun", "", false), ("srun", "", true), ("sbatch", "-", false), ("sbatch", "-", true)]
    {
        let folder = tempdir().unwrap();
        let mut driver = Command::new(std::env::current_exe().unwrap())
            .args(["--ignored", "repeats_none_of_eight_jobs"])
            .envs([
                ("BAYESBUS_FOLDER", folder.path().as_os_str()),
                ("BAYESBUS_LAUNCHER", launcher.as_ref()),
            ])
            .stdout(Stdio::null())
            .process_group(0)
            .spawn()
            .unwrap();
        let are_in_flight = eventually(|| queue(&[]).len() == 8);
        std::thread::sleep(Duration::from_secs(1));
        Command::new("kill")
            .args(["-KILL", "--", &format!("{group}{}", driver.id())])
            .status()
            .unwrap();
        assert!(!driver.wait().unwrap().success() && are_in_flight);
        let open_gate = || fs::write(folder.path().join("gate"), "").unwrap();
        if end_before_resume {
            open_gate();
            assert!(eventually(|| queue(&[]).is_empty()));
        }
        let resumed = std::thread::scope(|scope| {
            scope.spawn(|| (std::thread::sleep(Duration::from_secs(2)), open_gate()));
            eight_jobs(folder.path(), launcher)
        });
        assert_eq!(resumed?, unbroken);
        assert_eq!(
            fs::read_to_string(folder.path().join("starts")).unwrap().lines().count(),
            8,
            "{launcher}"
        );
        assert_eq!(FailedRun::list(folder.path().join("journal"))?, []);
        assert!(eventually(|| queue(&[]).is_empty()));
    }
    Ok(())
}
