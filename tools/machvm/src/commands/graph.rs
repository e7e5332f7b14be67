//! `machvm graph`: tasks, ports and rights as DOT, SVG or JSON.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, bail};
use machvm_abi::inspect::{Detail, Scope};

use crate::files;
use crate::source::Subject;
use crate::text::{show, shown};
use crate::views::graph::{Graph, Selection, dot, svg};
use crate::views::{System, json};

/// Endings that promise a picture or a document, which DOT would not be.
const OTHER_FORMATS: &str =
    "avif bmp emf eps gif heic htm html ico jpe jpeg jpg pdf png ps svgz tif tiff webp wmf";

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("format"))]
pub(crate) struct Arguments {
    #[command(flatten)]
    subject: Subject,
    /// Include kernel ports, and ports that only their receiver holds
    #[arg(short, long)]
    all: bool,
    /// Include only the registered ports
    #[arg(long, conflicts_with = "all")]
    slots: bool,
    /// Draw every task and every inherited slot, however many are alike
    #[arg(long)]
    no_fold: bool,
    /// Print Graphviz DOT (the default)
    #[arg(long, group = "format")]
    dot: bool,
    /// Print SVG; this does not need Graphviz
    #[arg(long, group = "format")]
    svg: bool,
    /// Print JSON
    #[arg(long, group = "format")]
    json: bool,
    /// Write to a file; a name that ends in .svg or .json chooses that format
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy)]
enum Format {
    Dot,
    Svg,
    Json,
}

impl Format {
    fn of(arguments: &Arguments) -> anyhow::Result<Format> {
        let extension = arguments.output.as_ref().and_then(|path| path.extension()?.to_str());
        let extension = extension.unwrap_or_default().to_ascii_lowercase();
        Ok(match (arguments, &*extension) {
            (Arguments { dot: true, .. }, _) => Format::Dot,
            (Arguments { svg: true, .. }, _) => Format::Svg,
            (Arguments { json: true, .. }, _) => Format::Json,
            (_, "svg") => Format::Svg,
            (_, "json") => Format::Json,
            (_, other) if OTHER_FORMATS.split(' ').any(|it| it == other) => bail!(
                "machvm cannot write {other}; name a .svg file, or run `machvm graph | dot -T{other}`"
            ),
            _ => Format::Dot,
        })
    }

    fn write(self, out: &mut impl Write, system: &System, graph: &Graph) -> io::Result<()> {
        match self {
            Format::Dot => dot::write(out, system, graph)?,
            Format::Svg => svg::write(out, system, graph)?,
            Format::Json => json::write_graph(out, system, graph)?,
        }
        out.flush()
    }
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let format = Format::of(&arguments)?;
    let selection = match arguments {
        Arguments { all: true, .. } => Selection::All,
        Arguments { slots: true, .. } => Selection::Registered,
        _ => Selection::Telling,
    };
    let mut target = arguments.subject.find()?;
    let output = arguments.output.filter(|path| !files::is_standard(path));
    if let Some(path) = &output {
        target.source.files()?.will_write(path)?;
    }
    let moment = target.source.take(Detail { names: Scope::All, ..Detail::default() })?;
    let system = moment.system();
    let mut graph = Graph::new(&system, &moment.tasks(target.task.as_deref())?, selection);
    if !arguments.no_fold && !matches!(format, Format::Json) {
        graph = graph.folded(&system);
    }
    let Some(path) = output else { return show(|out, _| format.write(out, &system, &graph)) };
    File::create(&path)
        .and_then(|file| format.write(&mut BufWriter::new(file), &system, &graph))
        .with_context(|| format!("cannot write {}", shown(&path)))?;
    Ok(ExitCode::SUCCESS)
}
