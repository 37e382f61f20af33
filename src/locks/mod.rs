//! The only place that decides or changes a lock or a hold. [`plan`] decides, with no I/O; [`apply`] carries a plan
//! out and reads it back.

mod apply;
mod guard_rail;
mod matter;
mod plan;
mod replicated;
mod request;
mod step;
mod upload;

pub(crate) use self::apply::{apply, follow_notes, settle, take_steps};
pub(crate) use self::matter::{apply_to_matter, copy_document};
pub(crate) use self::plan::{
    CopyPlan, CopyStep, Decision, Knowledge, MatterCopy, MatterPlanner, MatterStep, OUTLASTING_DAYS, Pair, Transfer,
    plan, plan_copy, sealed_lock,
};
pub(crate) use self::request::{Release, Request};
pub(crate) use self::step::{Plan, Refusal};
pub(crate) use self::upload::{NewLock, put_locked, put_manifest, put_note};
