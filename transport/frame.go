package transport

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"

	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

// A frame is a 4-byte big-endian length and that many bytes of message. An empty
// frame is a keep-alive.
const headerSize = 4

// A length field is only a claim. A reader allocates for it no more than
// baseAllowance, or allowanceFactor times the bytes that the connection has
// really delivered. So a peer pays for the memory that it ties up, and an honest
// one soon has each message read straight into a buffer of the final size.
const (
	baseAllowance   = 64 << 10
	allowanceFactor = 4
)

// recordSize is the most plaintext that a TLS record holds.
const recordSize = 16 << 10

// A frameWriter packs small frames into whole records. It passes the bulk of a
// large message on without copying it.
type frameWriter struct {
	buf    *bufio.Writer
	header [headerSize]byte
}

func newFrameWriter(w io.Writer) *frameWriter {
	return &frameWriter{buf: bufio.NewWriterSize(w, recordSize)}
}

func (w *frameWriter) write(msg []byte) error {
	binary.BigEndian.PutUint32(w.header[:], uint32(len(msg)))
	if _, err := w.buf.Write(w.header[:]); err != nil {
		return err
	}
	_, err := w.buf.Write(msg)
	return err
}

func (w *frameWriter) flush() error { return w.buf.Flush() }

// A frameReader reads frames. It needs no buffer: TLS has one.
type frameReader struct {
	src       io.Reader
	limit     uint32 // on the length of a message
	delivered int    // bytes of messages read, up to limits.Message
	header    [headerSize]byte
}

// readSize starts the next frame. Unless the size is 0, which is a keep-alive, readMessage must follow.
func (r *frameReader) readSize() (int, error) {
	if _, err := io.ReadFull(r.src, r.header[:]); err != nil {
		return 0, err
	}
	size := binary.BigEndian.Uint32(r.header[:])
	if size > r.limit {
		return 0, fmt.Errorf("a frame of %d bytes exceeds the limit of %d", size, r.limit)
	}
	return int(size), nil
}

// readMessage returns the rest of the frame in a buffer of its own.
func (r *frameReader) readMessage(size int) ([]byte, error) {
	var msg []byte
	for len(msg) < size {
		allowance := max(baseAllowance, allowanceFactor*r.delivered)
		grown := make([]byte, min(size, allowance))
		copy(grown, msg)
		n, err := io.ReadFull(r.src, grown[len(msg):])
		if err != nil {
			return nil, fmt.Errorf("after %d of a frame's %d bytes: %w", len(msg)+n, size, err)
		}
		msg = grown
		r.delivered = min(r.delivered+n, limits.Message)
	}
	return msg, nil
}
