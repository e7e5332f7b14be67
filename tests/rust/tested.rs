//! A program with tests of its own, for `tests/tools/cargo_runner.rs`.

#![no_std]
#![no_main]

machvm_rt::main!(main);

fn main() {
    machvm_rt::println!("main");
}

mod inner {
    machvm_rt::tests! {
        fn a_port_is_made() -> machvm_rt::Result<()> {
            machvm_rt::ReceiveRight::new().map(drop)
        }

        /// Prints why.
        fn fails() -> machvm_rt::Result<()> {
            Err(machvm_rt::Code::KERN_NO_ACCESS)
        }
    }
}

machvm_rt::tests! {
    #[test]
    #[should_panic]
    fn panics() {
        panic!();
    }

    #[ignore = "it is slow"]
    fn slow() {}
}
