//! The tracer on made-up records, for what a real guest does not readily produce.

use machvm_abi::constants::*;
use machvm_abi::inspect::{Item, PortLink, Receiver, Right, RightKind, ThreadId};
use serde_json::Value;

use super::*;

const CLIENT: TaskId = TaskId(4);
const SERVER: TaskId = TaskId(5);

fn right(port: u64, task: TaskId) -> Right {
    let port = PortLink { port: PortId(port), receiver: Receiver::Task { task, name: 1 } };
    Right { kind: RightKind::Send, port }
}

fn inline(kind: u8, bits: u16, count: u32, data: &[u8]) -> Item {
    Item::Inline { kind, bits, count, data: data.to_vec().into() }
}

fn integer(value: i32) -> Item {
    inline(MACH_MSG_TYPE_INTEGER_32, 32, 1, &value.to_le_bytes())
}

fn sent(
    time: u64,
    from: TaskId,
    to: Right,
    reply: Option<Right>,
    id: i32,
    items: Vec<Item>,
) -> Record {
    let message = Message { id, size: 32, sender: Some(from), destination: to, reply, items };
    Record { time, actor: Some((from, ThreadId(1))), action: Action::Sent(message) }
}

fn request(id: i32, items: Vec<Item>) -> Record {
    sent(1000, CLIENT, right(8, SERVER), Some(right(9, CLIENT)), id, items)
}

fn reply(id: i32, items: Vec<Item>) -> Record {
    sent(41_000, SERVER, right(9, CLIENT), None, id, items)
}

fn trace(format: Format, batches: &[(u64, &[Record])]) -> String {
    let mut tracer = Tracer::new(format, Selection::default(), Palette::Plain);
    tracer.learn_task(CLIENT, &b"client".to_vec().into());
    tracer.learn_task(SERVER, &b"server".to_vec().into());
    let mut out = Vec::new();
    for (lost, records) in batches {
        out.extend(tracer.render(*lost, records).unwrap());
    }
    out.extend(tracer.finish());
    String::from_utf8(out).unwrap()
}

/// The lines without their times and actors.
fn actions(records: &[Record]) -> Vec<String> {
    let text = trace(Format::Text, &[(0, records)]);
    text.lines().map(|line| line.split_once(']').unwrap().1.trim().to_owned()).collect()
}

#[test]
fn a_message_that_only_shares_a_routines_id_is_not_taken_for_it() {
    let records = [request(1041, vec![integer(-3)]), reply(1141, vec![integer(0), integer(6)])];
    assert_eq!(
        actions(&records),
        [
            "message 1041(<port 8 of server>, -3)",
            "reply to client: message 1041 = 0, 6 (after 40µs)"
        ]
    );
}

#[test]
fn a_reply_is_decoded_though_its_request_came_before_the_trace() {
    let records = [reply(1141, vec![integer(0), Item::Rights(vec![None])])];
    assert_eq!(actions(&records), ["reply to client: netname_look_up = KERN_SUCCESS, port: null"]);
}

#[test]
fn a_value_that_the_kernel_cut_short_says_so() {
    let items = vec![
        inline(MACH_MSG_TYPE_STRING_C, 8, 200, b"a\"b"),
        inline(MACH_MSG_TYPE_BYTE, 8, 4096, b"\0x"),
        inline(MACH_MSG_TYPE_INTEGER_16, 16, 500, &[1, 0, 255, 255]),
    ];
    let records = [request(7, items)];
    let expected = r#"message 7(<port 8 of server>, "a\"b"..., "\x00x"... (4096 bytes), [1, -1 ... 500 in all])"#;
    assert_eq!(actions(&records), [expected]);
    let line: Value = serde_json::from_str(&trace(Format::Json, &[(0, &records)])).unwrap();
    assert_eq!([0, 1, 2].map(|index| &line["arguments"][index]["cut"]), [true; 3]);
}

#[test]
fn items_of_any_type_and_size_stay_printable_in_every_format() {
    let mut records = Vec::new();
    for kind in 0..=24 {
        for (bits, count) in [0, 1, 8, 9, 32, 64, 1024, u16::MAX]
            .into_iter()
            .flat_map(|bits| [0, 1, u32::MAX].map(|count| (bits, count)))
        {
            records.push(request(
                1043 + 100 * i32::from(kind % 2),
                vec![integer(0), inline(kind, bits, count, b"\x1b[2J\xff\xff\xff\xff\n")],
            ));
        }
    }
    for format in [Format::Text, Format::Json, Format::Chrome] {
        let text = trace(format, &[(0, &records)]);
        assert!(!text.contains(|it: char| it.is_control() && it != '\n'), "{format:?}");
        assert!(format == Format::Chrome || text.lines().count() == records.len(), "{format:?}");
    }
}

#[test]
fn every_format_counts_lost_events_and_pairs_nothing_across_them() {
    let batches = [(0, &[request(7, vec![])][..]), (12, &[reply(107, vec![])])];
    let text = trace(Format::Text, &batches);
    assert!(text.contains("\n--- 12 events lost ---\n") && !text.contains("reply"), "{text}");
    assert!(trace(Format::Json, &batches).contains(r#""event":"lost","count":12}"#));
    let chrome: Value = serde_json::from_str(&trace(Format::Chrome, &batches)).unwrap();
    assert_eq!(chrome["traceEvents"][2]["name"], "12 events lost");
}

#[test]
fn an_empty_chrome_trace_is_still_a_document() {
    let chrome: Value = serde_json::from_str(&trace(Format::Chrome, &[(0, &[])])).unwrap();
    assert_eq!(chrome, serde_json::json!({"traceEvents": []}));
}
