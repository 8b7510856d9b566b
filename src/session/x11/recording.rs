//! What other clients ask of an X server, from its RECORD extension.

use anyhow::{Context, Result};
use x11rb::connection::Connection;
use x11rb::cookie::RecordEnableContextCookie;
use x11rb::protocol::record::{CS, ConnectionExt as _, EnableContextReply, Range, Range8};
use x11rb::protocol::xproto::{self, ConfigWindow, ConnectionExt as _};
use x11rb::rust_connection::RustConnection;

const FROM_CLIENT: u8 = 1;
const CLIENT_DIED: u8 = 3;
/// A request that changes nothing, and that x11rb never sends by itself. Its reply makes the server
/// flush the recording.
const MARKER: u8 = xproto::GET_POINTER_CONTROL_REQUEST;

/// What a client did. It may have been refused, or redirected to a window manager.
#[derive(Debug, PartialEq, Eq)]
pub enum Deed {
    Create {
        window: u32,
        size: [u32; 2],
    },
    Resize {
        window: u32,
        sides: [Option<u32>; 2],
    },
    Grab {
        client: u32,
    },
    /// An ungrab, or the end of the connection.
    LetGo {
        client: u32,
    },
}

pub struct Recording<'a> {
    control: &'a RustConnection,
    replies: RecordEnableContextCookie<'a, RustConnection>,
}

impl<'a> Recording<'a> {
    /// `data` can be used for nothing else afterwards.
    pub fn start(control: &'a RustConnection, data: &'a RustConnection) -> Result<Self> {
        let requests =
            |first, last| Range { core_requests: Range8 { first, last }, ..Range::default() };
        let of_others = [
            requests(xproto::CREATE_WINDOW_REQUEST, xproto::CREATE_WINDOW_REQUEST),
            requests(xproto::CONFIGURE_WINDOW_REQUEST, xproto::CONFIGURE_WINDOW_REQUEST),
            requests(xproto::GRAB_SERVER_REQUEST, xproto::UNGRAB_SERVER_REQUEST),
            Range { client_died: true, ..Range::default() },
        ];
        let (context, us) = (control.generate_id()?, control.setup().resource_id_base);
        control
            .record_create_context(context, 0, &[CS::ALL_CLIENTS.into()], &of_others)
            .context("it lacks the RECORD extension")?
            .check()?;
        control.record_register_clients(context, 0, &[us], &[requests(MARKER, MARKER)])?.check()?;
        let mut recording = Self { control, replies: data.record_enable_context(context)? };
        // The first reply says that recording has begun.
        recording.next_reply()?;
        Ok(recording)
    }

    /// All that the server was asked since the last call, up to some moment during this one.
    pub fn take(&mut self) -> Result<Vec<Deed>> {
        self.control.get_pointer_control()?.reply()?;
        let mut deeds = Vec::new();
        loop {
            let reply = self.next_reply()?;
            match reply.category {
                FROM_CLIENT if reply.xid_base == self.control.setup().resource_id_base => {
                    return Ok(deeds);
                }
                FROM_CLIENT => parse(&reply, &mut deeds),
                CLIENT_DIED => deeds.push(Deed::LetGo { client: reply.xid_base }),
                _ => {}
            }
        }
    }

    fn next_reply(&mut self) -> Result<EnableContextReply> {
        Ok(self.replies.next().context("the recording has ended")??)
    }
}

/// A request that is cut short ends the reply. The server refuses it too.
fn parse(reply: &EnableContextReply, deeds: &mut Vec<Deed>) {
    let mut fields = Fields { bytes: &reply.data, swapped: reply.client_swapped };
    while let Some((opcode, body)) = fields.take_request() {
        deeds.extend(deed(opcode, body, reply.xid_base));
    }
}

fn deed(opcode: u8, body: Fields, client: u32) -> Option<Deed> {
    Some(match opcode {
        xproto::CREATE_WINDOW_REQUEST => {
            Deed::Create { window: body.long(0)?, size: [body.short(12)?, body.short(14)?] }
        }
        xproto::CONFIGURE_WINDOW_REQUEST => {
            let mask = body.short(4)?;
            // The values follow in the order of their bits.
            let side = |bit: u32| {
                let earlier = (mask & (bit - 1)).count_ones() as usize;
                body.long(8 + 4 * earlier).filter(|_| mask & bit != 0).map(|side| side & 0xffff)
            };
            let sides = [ConfigWindow::WIDTH, ConfigWindow::HEIGHT].map(|bit| side(bit.into()));
            Deed::Resize { window: body.long(0)?, sides }
        }
        xproto::GRAB_SERVER_REQUEST => Deed::Grab { client },
        xproto::UNGRAB_SERVER_REQUEST => Deed::LetGo { client },
        _ => return None,
    })
}

/// Bytes in the order of the client that sent them.
#[derive(Clone, Copy)]
struct Fields<'a> {
    bytes: &'a [u8],
    swapped: bool,
}

impl Fields<'_> {
    fn take_request(&mut self) -> Option<(u8, Self)> {
        let (header, words) = match self.short(2)? {
            0 => (8, self.long(4)?),
            words => (4, words),
        };
        let (request, rest) = self.bytes.split_at_checked((words as usize).checked_mul(4)?)?;
        let body = Self { bytes: request.get(header..)?, ..*self };
        self.bytes = rest;
        Some((request[0], body))
    }

    fn short(&self, at: usize) -> Option<u32> {
        let value = u16::from_ne_bytes(*self.bytes.get(at..)?.first_chunk()?);
        Some(if self.swapped { value.swap_bytes() } else { value }.into())
    }

    fn long(&self, at: usize) -> Option<u32> {
        let value = u32::from_ne_bytes(*self.bytes.get(at..)?.first_chunk()?);
        Some(if self.swapped { value.swap_bytes() } else { value })
    }
}

#[cfg(test)]
mod tests {
    use x11rb::protocol::xproto::{ConfigureWindowAux, ConfigureWindowRequest};

    use super::*;

    fn parsed(data: Vec<u8>, client_swapped: bool) -> Vec<Deed> {
        let mut deeds = Vec::new();
        parse(
            &EnableContextReply { data, client_swapped, xid_base: 64, ..Default::default() },
            &mut deeds,
        );
        deeds
    }

    #[test]
    fn a_resize_is_found_among_other_values_and_no_cut_does_harm() {
        let value_list = std::borrow::Cow::Owned(ConfigureWindowAux::new().y(5).height(70));
        let bytes = ConfigureWindowRequest { window: 9, value_list }.serialize().0.concat();
        assert_eq!(
            parsed(bytes.clone(), false),
            [Deed::Resize { window: 9, sides: [None, Some(70)] }]
        );
        (0..bytes.len()).for_each(|cut| assert_eq!(parsed(bytes[..cut].to_vec(), false), []));
    }

    #[test]
    fn requests_of_the_other_byte_order_follow_each_other() {
        let [one, other] = 1_u16.swap_bytes().to_ne_bytes();
        let deeds = parsed(vec![36, 0, one, other, 37, 0, one, other], true);
        assert_eq!(deeds, [Deed::Grab { client: 64 }, Deed::LetGo { client: 64 }]);
    }
}
