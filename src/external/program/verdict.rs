//! The cause of a run's end, from its exit status and from Slurm's words.

use std::process::ExitStatus;

use super::job_log::JobLog;
use super::process::signal;
use crate::external::control::{Cause, Setback};

/// SIGHUP, SIGINT and SIGTERM come from a person or a scheduler. SIGKILL may also mean too little memory.
const INTERRUPTIONS: [i32; 3] = [1, 2, 15];
const KILL: i32 = 9;
/// The words of slurmstepd and srun when the cluster takes a job away.
const TAKEN_AWAY: [&str; 4] =
    ["DUE TO PREEMPTION", "DUE TO JOB REQUEUE", "DUE TO NODE", "Node failure on"];
/// Their words when a job has too little memory, and MPI's when it ends its own step.
const OUT_OF_MEMORY: [&str; 4] =
    ["oom-kill", "oom_kill", "Out Of Memory", "Exceeded job memory limit"];
const ABORTED: [&str; 2] = ["MPI_ABORT", "MPI_Abort"];
pub(super) const FULL_DISK: [&str; 2] = ["No space left on device", "Disk quota exceeded"];

pub(super) fn of_program(status: ExitStatus) -> Result<(), Setback> {
    let (cause, what) = match (signal(status), status.code()) {
        _ if status.success() => return Ok(()),
        // By convention, these mean that a program or a library could not be found or run.
        (_, Some(126 | 127)) => (Cause::Final, "could not be started, and ended"),
        (Some(own), _) if INTERRUPTIONS.contains(&own) => {
            (Cause::Final, "was interrupted from outside, and ended")
        }
        (Some(KILL), _) => (Cause::Killed, "was killed, and ended"),
        _ => (Cause::Error, "ended"),
    };
    Err(Setback(cause, format!("the program {what} with {status}")))
}

/// `launcher` is the status of `srun` or `sbatch`, unless an earlier process started that.
pub(super) fn of_job(
    log: &JobLog,
    launcher: Option<ExitStatus>,
    was_accepted: bool,
) -> Result<(), Setback> {
    let ended = |cause, what: &str| {
        Err(Setback(cause, launcher.map_or(what.to_owned(), |status| format!("{what} ({status})"))))
    };
    let is_interruption = |code: i32| INTERRUPTIONS.contains(&(code - 128));
    let own_error = log.statuses.iter().copied().find(|&own| own != 0 && !is_interruption(own));
    let is_out_of_memory = log.says(&OUT_OF_MEMORY);
    let is_success = launcher.is_some_and(|own| own.success());
    if log.says(&["program not found"]) && log.started == 0 || matches!(own_error, Some(126 | 127))
    {
        return ended(Cause::Final, "the program could not be started");
    }
    // A program may catch Slurm's signal, and exit with 0 before it is done.
    if log.says(&["DUE TO TIME LIMIT"]) {
        return ended(Cause::Parameters, "the job passed Slurm's time limit");
    }
    if log.says(&TAKEN_AWAY) {
        return ended(Cause::Outage, "the job was preempted, or lost its node");
    }
    let is_cancelled =
        log.scheduler.lines().any(|line| line.contains("*** JOB") && line.contains("CANCELLED AT"))
            || log.says(&["has been revoked"]) && log.started == 0
            || log.statuses.iter().any(|&own| is_interruption(own))
            || launcher.and_then(signal).is_some_and(|own| INTERRUPTIONS.contains(&own));
    if is_cancelled && own_error.is_none() && !is_out_of_memory && !log.says(&ABORTED) {
        // What was cancelled before this process began is simply due again.
        return ended(
            launcher.map_or(Cause::Outage, |_| Cause::Final),
            "the program was interrupted from outside",
        );
    }
    match own_error {
        _ if log.started == 0 && was_accepted && launcher.is_some() && !is_success => {
            ended(Cause::Final, "the job was interrupted from outside before it started")
        }
        _ if log.started == 0 => ended(Cause::Outage, "the job could not be started"),
        _ if is_out_of_memory => ended(Cause::Killed, "the job ran out of memory"),
        Some(code) => Err(Setback(
            if code == 128 + KILL { Cause::Killed } else { Cause::Error },
            format!("the program ended with exit status: {code}"),
        )),
        None if log.has_succeeded() || (is_success && !log.statuses.is_empty()) => Ok(()),
        None if launcher.is_none() => {
            ended(Cause::Outage, "the job did not outlive the process that started it")
        }
        None => ended(Cause::Killed, "the job was killed"),
    }
}
