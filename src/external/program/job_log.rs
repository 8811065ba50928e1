//! The script that runs a program under Slurm, and what it and Slurm report.

use std::time::Duration;

use super::process::{STDERR, STDOUT};

/// The script prints these on standard error: once it has left the queue and found its program, at the time
/// limit, and before the program's exit status.
const STARTED: &str = "bayesbus: the job has started";
const OVERTIME: &str = "bayesbus: the job has passed its time limit";
const FINISHED: &str = "bayesbus: the job has finished with ";

/// The script is fixed, and passes its arguments on unread.
///
/// It counts the seconds itself, so time in the queue or in suspension does not count, and a requeue starts afresh.
pub(super) fn script(time_limit: Option<Duration>, keeps_streams_apart: bool) -> String {
    let (watch, unwatch) = time_limit.map_or_else(Default::default, |limit| {
        let seconds = limit.as_secs_f64().ceil().min(i32::MAX.into());
        let count = format!("n=0; while [ $n -lt {seconds} ]; do sleep 1 2>&1; kill -0 $$ 2>&1 || exit; n=$((n + 1)); done");
        (format!("({count}; echo '{OVERTIME}' >&2) >/dev/null &\n"), "kill $! 2>/dev/null\n")
    });
    let streams =
        if keeps_streams_apart { format!(" >{STDOUT} 2>{STDERR}") } else { String::new() };
    let check =
        r#"command -v "$1" >/dev/null || { printf '%s: program not found\n' "$1" >&2; exit 127; }"#;
    format!(
        "#!/bin/sh\n{check}\necho '{STARTED}' >&2\n{watch}\"$@\"{streams}\nstatus=$?\n{unwatch}echo \"{FINISHED}$status\" >&2\nexit $status\n"
    )
}

#[derive(Debug, Default)]
pub(super) struct JobLog {
    /// The tasks that started, and the exit status of each that finished.
    pub started: usize,
    pub statuses: Vec<i32>,
    pub is_overtime: bool,
    /// The program's standard error, and what Slurm and the site added.
    pub program: String,
    pub scheduler: String,
}

fn unmarked(text: &str) -> String {
    let lines = text.lines().filter_map(|line| line.split("bayesbus: the job has ").next());
    lines.filter(|line| !line.trim().is_empty()).collect::<Vec<_>>().join("\n")
}

impl JobLog {
    fn marked(text: &str) -> Self {
        let status = |rest: &str| rest.split_once('\n')?.0.trim().parse().ok();
        Self {
            started: text.matches(STARTED).count(),
            statuses: text.split(FINISHED).skip(1).filter_map(status).collect(),
            is_overtime: text.contains(OVERTIME),
            ..Self::default()
        }
    }

    /// `srun` forwards all of it on one stream.
    pub(super) fn of_step(text: &str) -> Self {
        let (program, scheduler) = text.split_at(text.rfind(FINISHED).unwrap_or(text.len()));
        Self { program: unmarked(program), scheduler: unmarked(scheduler), ..Self::marked(text) }
    }

    /// A site may append to the log of a requeued job, so only its last start counts.
    pub(super) fn of_batch(submission: &str, job: &str, program: String) -> Self {
        let last = &job[job.rfind(STARTED).unwrap_or(0)..];
        Self {
            program,
            scheduler: unmarked(&format!("{submission}\n{last}")),
            ..Self::marked(last)
        }
    }

    /// Whether every task has ended well.
    pub(super) fn has_succeeded(&self) -> bool {
        self.started > 0
            && self.statuses.len() >= self.started
            && self.statuses.iter().all(|&own| own == 0)
    }

    pub(super) fn says(&self, words: &[&str]) -> bool {
        words.iter().any(|own| self.program.contains(own) || self.scheduler.contains(own))
    }
}
