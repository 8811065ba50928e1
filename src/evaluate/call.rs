//! What a model outside this process may know of the journal that its present call is for.
//!
//! It goes with the thread, since such a model is often wrapped in a user's closure.
#![cfg_attr(not(feature = "external"), allow(dead_code, reason = "only programs use all of it"))]

use std::cell::RefCell;
use std::sync::Arc;

/// What a journal held when it was opened.
#[derive(Debug)]
pub(crate) struct Opening {
    pub model_tag: String,
    /// Whether an earlier process has used the file, and may have left jobs behind.
    pub is_resumed: bool,
    /// The parameters of its last run that worked.
    pub worked: Option<Vec<f64>>,
}

type Cleanup = Box<dyn FnOnce()>;

struct Call {
    opening: Arc<Opening>,
    parameters: Vec<f64>,
    cleanups: Vec<Cleanup>,
}

thread_local! {
    static PRESENT: RefCell<Option<Call>> = const { RefCell::new(None) };
}

/// Puts the outer call back, also after a panic. A thread that waits inside one call may take up another.
struct Outer(Option<Call>);

impl Drop for Outer {
    fn drop(&mut self) {
        PRESENT.set(self.0.take());
    }
}

/// Also returns what is to be done once the result is in the journal.
pub(super) fn journalled<T>(
    opening: &Arc<Opening>,
    parameters: &[f64],
    run: impl FnOnce() -> T,
) -> (T, Vec<Cleanup>) {
    let call = Call {
        opening: Arc::clone(opening),
        parameters: parameters.to_vec(),
        cleanups: Vec::new(),
    };
    let _outer = Outer(PRESENT.replace(Some(call)));
    (run(), PRESENT.take().map_or_else(Vec::new, |own| own.cleanups))
}

pub(crate) fn opening() -> Option<Arc<Opening>> {
    PRESENT.with_borrow(|call| Some(Arc::clone(&call.as_ref()?.opening)))
}

/// A point that the journal knows to work. It serves only a model that gets the call's `parameters` unchanged.
pub(crate) fn worked_before(parameters: &[f64]) -> Option<Vec<f64>> {
    PRESENT.with_borrow(|call| {
        call.as_ref().filter(|own| own.parameters == parameters)?.opening.worked.clone()
    })
}

/// Does this once the present run is safe in the journal, or at once if there is none.
pub(crate) fn when_journalled(cleanup: impl FnOnce() + 'static) {
    if PRESENT.with_borrow(Option::is_none) {
        return cleanup();
    }
    PRESENT.with_borrow_mut(|call| call.as_mut().map(|own| own.cleanups.push(Box::new(cleanup))));
}
