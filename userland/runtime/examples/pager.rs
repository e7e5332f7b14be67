//! The main thread is the pager of a memory object: it makes each page when it is first touched,
//! and hears of the changed ones when the object is unmapped.

#![no_std]
#![no_main]

use machvm_rt::{PagerRequest, Pages, ReceiveRight, Result, SendRight, Task, println};

machvm_rt::main!(main);

const PAGE: u64 = 4096;

fn main() -> Result<()> {
    let port = ReceiveRight::new()?;
    let object = port.make_send()?;
    let user = machvm_rt::spawn(move || use_the_object(&object))?;
    loop {
        match PagerRequest::from_message(&mut port.receive()?)? {
            PagerRequest::Init { control } => control.ready(false)?,
            PagerRequest::Data { control, offset, .. } => {
                let mut page = Pages::new(4096)?;
                page[..8].copy_from_slice(&(offset / PAGE).to_le_bytes());
                control.supply(offset, page, false)?;
            }
            PagerRequest::Return { offset, pages, .. } => {
                println!("page {} came back with {}", offset / PAGE, pages[0]);
            }
            _ => return user.join()?,
        }
    }
}

fn use_the_object(object: &SendRight) -> Result<()> {
    let start = Task::current().map(object, 0, 16 * PAGE, false)?;
    let page = |number| (start + number * PAGE) as *mut u8;
    // SAFETY: the pages are mapped until the last line, and nothing else uses them.
    unsafe {
        println!("page 7 has {}", *page(7));
        *page(3) += 100;
        Task::current().deallocate(start, 16 * PAGE)
    }
}
