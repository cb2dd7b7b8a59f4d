//! Which of the model's channels each dataset holds.

use super::Dataset;
use crate::error::{Result, require};
use smallvec::{SmallVec, smallvec};
use std::borrow::Cow;

/// For each of a dataset's outputs and inputs, its place among the model's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wiring {
    pub outputs: Vec<usize>,
    pub inputs: Vec<usize>,
}

/// One measured signal, and the paths of the model that lead to it. A record has one for each output. A frequency
/// response has one for each output and input, since it measures each path by itself.
#[derive(Clone, Debug)]
pub struct Wire {
    pub source: usize,
    /// The signal's place among those of its source.
    pub channel: usize,
    /// The model's output.
    pub output: usize,
    /// For each input of its source, the model's.
    pub inputs: SmallVec<[usize; 2]>,
}

impl Wiring {
    /// Each channel in its own place.
    #[doc(hidden)]
    pub fn straight((outputs, inputs): (usize, usize)) -> Self {
        Self { outputs: (0..outputs).collect(), inputs: (0..inputs).collect() }
    }

    /// The wires of a source in which all inputs act at once.
    #[doc(hidden)]
    pub fn by_output(&self, source: usize) -> impl Iterator<Item = Wire> {
        let inputs = SmallVec::from_slice(&self.inputs);
        let wire = move |(channel, &output)| Wire { source, channel, output, inputs: inputs.clone() };
        self.outputs.iter().enumerate().map(wire)
    }

    fn by_path(&self, source: usize) -> impl Iterator<Item = Wire> {
        let paths = self.outputs.iter().flat_map(|&output| self.inputs.iter().map(move |&input| (output, input)));
        paths.enumerate().map(move |(channel, (output, input))| Wire {
            source,
            channel,
            output,
            inputs: smallvec![input],
        })
    }
}

impl<'a> Dataset<'a> {
    fn stated_wiring(&self) -> Option<&'a Wiring> {
        match self {
            Self::Record(record) => record.wiring,
            Self::Response(response) => response.wiring,
        }
    }

    #[doc(hidden)]
    pub fn wiring(&self) -> Cow<'a, Wiring> {
        self.stated_wiring().map_or_else(|| Cow::Owned(Wiring::straight(self.channels())), Cow::Borrowed)
    }
}

/// The numbers of outputs and inputs of the model that all the data share.
pub fn channels(data: &[Dataset]) -> (usize, usize) {
    let count = |places: &[usize]| places.iter().max().map_or(0, |last| last.saturating_add(1));
    let each = data.iter().map(Dataset::wiring).map(|own| (count(&own.outputs), count(&own.inputs)));
    each.fold((0, 0), |all, own| (all.0.max(own.0), all.1.max(own.1)))
}

/// Whether some dataset lacks a channel, or has them in another order.
pub fn is_roving(data: &[Dataset]) -> bool {
    let all = Wiring::straight(channels(data));
    data.iter().any(|dataset| *dataset.wiring() != all)
}

/// Dataset by dataset.
pub fn wires(data: &[Dataset]) -> Vec<Wire> {
    let mut wires = Vec::new();
    for (source, dataset) in data.iter().enumerate() {
        match dataset {
            Dataset::Record(_) => wires.extend(dataset.wiring().by_output(source)),
            Dataset::Response(_) => wires.extend(dataset.wiring().by_path(source)),
        }
    }
    wires
}

/// Refuses datasets whose channels cannot be matched.
pub fn check(data: &[Dataset]) -> Result<()> {
    let (outputs, inputs) = data[0].channels();
    for (number, dataset) in data.iter().enumerate() {
        let own @ (its_outputs, its_inputs) = dataset.channels();
        match dataset.stated_wiring() {
            Some(wiring) => require!(
                (wiring.outputs.len(), wiring.inputs.len()) == own,
                Data,
                "record {number} has {its_inputs} inputs and {its_outputs} outputs; give each of them one place"
            ),
            None => require!(
                own == (outputs, inputs),
                Data,
                "the records' channels differ: record 0 has {inputs} inputs and {outputs} outputs, record {number} has {its_inputs} and {its_outputs}; give all the same channels, or name them and pass match=\"names\""
            ),
        }
    }
    Ok(())
}

/// The first path, as its output and its input, that no dataset measures.
pub fn unmeasured(wires: &[Wire], (outputs, inputs): (usize, usize)) -> Option<(usize, usize)> {
    let mut measured = vec![false; outputs * inputs];
    for wire in wires {
        wire.inputs.iter().for_each(|input| measured[wire.output * inputs + input] = true);
    }
    measured.iter().position(|measured| !measured).map(|path| (path / inputs, path % inputs))
}

/// Whether a chain of shared channels leads from each dataset to every other.
pub fn are_connected(data: &[Dataset]) -> bool {
    let (mut open, mut reached) = (data.iter().map(Dataset::wiring).collect::<Vec<_>>(), Vec::new());
    reached.extend(open.pop());
    while let Some(known) = reached.pop() {
        let share = |a: &[usize], b: &[usize]| a.iter().any(|place| b.contains(place));
        reached.extend(
            open.extract_if(.., |own| share(&own.inputs, &known.inputs) || share(&own.outputs, &known.outputs)),
        );
    }
    open.is_empty()
}
