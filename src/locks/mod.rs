//! The only place that decides or changes a lock or a hold. [`plan`] decides, with no I/O; [`apply`] carries a plan
//! out and reads it back.

mod apply;
mod matter;
mod plan;
mod replicated;
mod request;
mod step;
mod upload;

pub(crate) use self::apply::apply;
pub(crate) use self::matter::{
    MatterFault, lift_matter, lock_of_matter_copy, matter_fault, put_document, put_matter, record_matter_repair,
    release_matter, repair_matter,
};
pub(crate) use self::plan::{OUTLASTING_DAYS, Observation, lock_of_copy, locks_of_copy, plan, sealed_lock, uploadable};
pub(crate) use self::request::{Release, Request};
pub(crate) use self::step::{Plan, Refusal};
pub(crate) use self::upload::{NewLock, put_locked, put_manifest};
