package mesh

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// ErrRefused marks the answer of a peer that will not do what it was asked.
var ErrRefused = errors.New("the peer has refused")

// A Call is a request to a peer, which is repeated at growing intervals until it is answered or cancelled. A Call has
// no deadline of its own, since the deadline belongs to the whole job of which the call is a part.
type Call struct {
	to  crypto.PublicKey
	id  RequestID
	msg []byte

	// bulk is set if the request or its reply may be large.
	bulk     bool
	sentAt   time.Time
	repeatAt time.Time
	wait     time.Duration

	done    bool
	content []byte
	err     error
}

// Done reports whether the peer has answered.
func (c *Call) Done() bool { return c.done }

// Result returns the answer, or an [ErrRefused].
func (c *Call) Result() ([]byte, error) { return c.content, c.err }

// Call sends a request to a peer, and returns the Call that will have the answer.
func (m *Mesh) Call(now time.Time, to crypto.PublicKey, body Body) *Call {
	id := RequestID(m.random.Uint64())
	c := &Call{to: to, id: id, msg: EncodeRequest(id, body), bulk: body.movesBulk(), sentAt: now, wait: tuning.FirstRepeat}
	if c.bulk {
		c.wait = min(max(tuning.FirstBulkRepeat, tuning.BulkPatience*m.bulkTime(to)), tuning.LongestRepeat)
	}
	c.repeatAt = now.Add(c.wait)
	m.calls = append(m.calls, c)
	m.send(to, c.msg)
	return c
}

// bulkTime returns how long a peer took for its last bulk call. The time is kept for each peer, so that a slow peer
// does not delay the repeats to other peers.
func (m *Mesh) bulkTime(to crypto.PublicKey) time.Duration {
	if peer := m.peerStates[to]; peer != nil {
		return peer.bulkTime
	}
	return 0
}

// Cancel stops the repeats of a call. The call may be nil or done.
func (m *Mesh) Cancel(c *Call) {
	m.calls = slices.DeleteFunc(m.calls, func(other *Call) bool { return other == c })
}

func (m *Mesh) repeatCalls(now time.Time, wake *alarm.Alarm) {
	for _, c := range m.calls {
		if alarm.Reached(now, c.repeatAt) {
			m.send(c.to, c.msg)
			c.wait = min(2*c.wait, tuning.LongestRepeat)
			c.repeatAt = now.Add(c.wait)
		}
		wake.Set(c.repeatAt)
	}
}

func (m *Mesh) takeReply(now time.Time, from crypto.PublicKey, msg []byte) {
	reply, err := DecodeReply(msg)
	if err != nil {
		return
	}
	i := slices.IndexFunc(m.calls, func(c *Call) bool { return c.to == from && c.id == reply.ID })
	if i < 0 {
		return
	}
	c := m.calls[i]
	m.Cancel(c)
	c.done = true
	if peer := m.peerStates[from]; c.bulk && peer != nil {
		peer.bulkTime = now.Sub(c.sentAt)
	}
	if reply.Granted {
		c.content = reply.Content
	} else {
		c.err = fmt.Errorf("%w: %.*q", ErrRefused, tuning.ReasonLength, reply.Content)
	}
}
