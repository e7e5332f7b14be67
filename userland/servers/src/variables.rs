//! One environment's variables. Strings and ports share its names.

use alloc::collections::BTreeMap;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::mem::discriminant;

use machvm_rt::{Code, Result};

use crate::budget::{Charge, Client, ENTRY};
use crate::rights::Held;

/// Of one client's, in one environment.
pub(crate) const MOST_VARIABLES: usize = 4096;
pub(crate) const LONGEST_KEY: usize = 80;
pub(crate) const LONGEST_STRING: usize = 2048;

/// Checks a name. An item has room for one byte too many if its sender leaves the terminator out.
pub(crate) fn key(bytes: Vec<u8>) -> Result<Vec<u8>> {
    at_most(LONGEST_KEY, bytes)
}

fn at_most(longest: usize, bytes: Vec<u8>) -> Result<Vec<u8>> {
    if bytes.len() <= longest { Ok(bytes) } else { Err(Code::MIG_BAD_ARGUMENTS) }
}

#[derive(Clone)]
pub(crate) enum Value {
    String(Vec<u8>),
    Port(Rc<Held>),
}

impl Value {
    pub(crate) fn string(bytes: Vec<u8>) -> Result<Value> {
        at_most(LONGEST_STRING, bytes).map(Value::String)
    }

    pub(crate) fn as_string(&self) -> Result<&[u8]> {
        match self {
            Value::String(bytes) => Ok(bytes),
            Value::Port(_) => Err(Code::ENV_WRONG_VAR_TYPE),
        }
    }

    pub(crate) fn as_port(&self) -> Result<&Held> {
        match self {
            Value::Port(port) => Ok(port),
            Value::String(_) => Err(Code::ENV_WRONG_VAR_TYPE),
        }
    }
}

fn cost(name: &[u8], value: &Value) -> usize {
    ENTRY + name.len() + value.as_string().map_or(0, <[u8]>::len)
}

#[derive(Default)]
pub(crate) struct Variables {
    /// Each is charged to the client that set it last.
    values: BTreeMap<Vec<u8>, (Value, Charge)>,
    /// How many each [family](Client::family) has.
    counts: BTreeMap<Option<u64>, usize>,
}

impl Variables {
    pub(crate) fn try_clone(&self, client: &Client) -> Result<Variables> {
        client.may_add(self.values.values().map(|(_, charge)| charge.bytes).sum())?;
        let mut copy = Variables::default();
        for (name, (value, _)) in &self.values {
            copy.insert(name.clone(), value.clone(), client);
        }
        Ok(copy)
    }

    pub(crate) fn get(&self, name: &[u8]) -> Result<&Value> {
        self.values.get(name).map(|(value, _)| value).ok_or(Code::ENV_VAR_NOT_FOUND)
    }

    /// The variables that `select` accepts, in order of name.
    pub(crate) fn list<'a, T: ?Sized + 'a>(
        &'a self,
        select: fn(&Value) -> Result<&T>,
    ) -> impl Iterator<Item = (&'a [u8], &'a T)> + Clone {
        self.values
            .iter()
            .filter_map(move |(name, (value, _))| Some((&name[..], select(value).ok()?)))
    }

    /// Sets all of them or none. Of two with one name the later counts.
    pub(crate) fn set(
        &mut self,
        new: impl IntoIterator<Item = (Vec<u8>, Value)>,
        client: &Client,
    ) -> Result<()> {
        let new: BTreeMap<_, _> = new.into_iter().collect();
        let (mut added, mut taken, mut freed) = (0, 0, 0);
        for (name, value) in &new {
            match self.get(name) {
                Ok(old) if discriminant(old) == discriminant(value) => freed += cost(name, old),
                Ok(_) => return Err(Code::ENV_WRONG_VAR_TYPE),
                Err(_) => added += 1,
            }
            taken += cost(name, value);
        }
        let count = self.counts.get(&client.family()).unwrap_or(&0) + added;
        if added > 0 && count > MOST_VARIABLES
            || client.may_add(taken.saturating_sub(freed)).is_err()
        {
            return Err(Code::ENV_PORT_TABLE_FULL);
        }
        new.into_iter().for_each(|(name, value)| self.insert(name, value, client));
        Ok(())
    }

    fn insert(&mut self, name: Vec<u8>, value: Value, client: &Client) {
        self.remove(&name);
        *self.counts.entry(client.family()).or_default() += 1;
        let charge = client.force(cost(&name, &value));
        self.values.insert(name, (value, charge));
    }

    fn remove(&mut self, name: &[u8]) {
        let Some((_, charge)) = self.values.remove(name) else { return };
        let family = charge.client.family();
        let left = self.counts.remove(&family).filter(|count| *count > 1);
        self.counts.extend(left.map(|count| (family, count - 1)));
    }

    /// Removes a variable, if `select` accepts it.
    pub(crate) fn delete<T: ?Sized>(
        &mut self,
        name: &[u8],
        select: fn(&Value) -> Result<&T>,
    ) -> Result<()> {
        select(self.get(name)?)?;
        self.remove(name);
        Ok(())
    }
}
