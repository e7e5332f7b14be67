//! The host's side of `machvm hurd`, without a VM or a Hurd.

mod confinement;
mod guest;
mod images;
mod service;
mod shares;
mod streams;
