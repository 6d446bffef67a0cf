// Package mesh is the side channel, which carries what validators say to each other outside their Cores: signatures of
// headers, summonses for ticks, and requests for what they lack. Unlike a Core's channel, the mesh outlasts epochs. So
// a validator that has missed some epochs can still reach those of its peers that remain validators.
//
// The package decides who the peers are, when a request is repeated, and when a peer gets its next answer. It knows
// nothing of what is asked for, and does no I/O: messages come in through [Mesh.Receive], and go out through
// [Mesh.Flush].
package mesh

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// Channel is the number of the network's channel that the mesh uses.
const Channel = math.MaxUint64

// A Send is a message for a peer.
type Send struct {
	To    crypto.PublicKey
	Bytes []byte
}

// A Mesh is one validator's end of the mesh. It starts closed.
type Mesh struct {
	random *rand.Rand

	open  bool
	peers []format.Validator
	// peerStates has the state of each peer. waiting lists the peers that have requests waiting, in the order in which
	// they began to wait.
	peerStates map[crypto.PublicKey]*peerState
	waiting    []*peerState

	calls []*Call
	sends []Send
}

// New returns a Mesh that draws the ids of its requests from random. The ids must differ from those of an earlier run,
// so that an old reply is not taken for the answer to a new request.
func New(random *rand.Rand) *Mesh { return &Mesh{random: random} }

// Open sets the peers, and reports whether they have changed. The mesh keeps its state for the peers that stay.
func (m *Mesh) Open(peers []format.Validator) (changed bool) {
	if m.open && slices.Equal(m.peers, peers) {
		return false
	}
	m.setPeers(peers)
	m.open = true
	return true
}

// Close drops all peers, and reports whether the mesh was open.
func (m *Mesh) Close() (changed bool) {
	changed = m.open
	m.setPeers(nil)
	m.open = false
	return changed
}

func (m *Mesh) setPeers(peers []format.Validator) {
	peerStates := make(map[crypto.PublicKey]*peerState, len(peers))
	for _, peer := range peers {
		peerStates[peer.Key] = cmp.Or(m.peerStates[peer.Key], &peerState{key: peer.Key})
	}
	m.peers = peers
	m.peerStates = peerStates
	m.waiting = slices.DeleteFunc(m.waiting, func(peer *peerState) bool { return !m.IsPeer(peer.key) })
}

// IsPeer reports whether a key is that of one of the mesh's peers.
func (m *Mesh) IsPeer(key crypto.PublicKey) bool { return m.peerStates[key] != nil }

// Receive takes a message, and returns it if it is an announcement. Otherwise it returns nil, and keeps a request for
// [Mesh.NextRequest] or a reply for its [Call]. A message that is malformed or not from a peer is dropped, as if it
// were lost.
func (m *Mesh) Receive(now time.Time, from crypto.PublicKey, msg []byte) Announcement {
	if !m.IsPeer(from) {
		return nil
	}
	r, kind := codec.Open(msg)
	switch kind {
	case format.KindHeaderSignature:
		if signature, err := DecodeHeaderSignature(msg); err == nil {
			return signature
		}
	case format.KindSummons:
		if r.Finish("summons") == nil {
			return Summons{}
		}
	case format.KindReply:
		m.takeReply(now, from, msg)
	case format.KindFeedRequest, format.KindReceiptsRequest, format.KindStrongRequest,
		format.KindCheckpointRequest, format.KindSubmitRequest, format.KindStampedRequest, format.KindSnapshotRequest:
		m.takeRequest(from, msg)
	}
	return nil
}

// Broadcast sends an announcement to the other validators of an epoch.
func (m *Mesh) Broadcast(e *format.Epoch, a Announcement) {
	msg := a.Encode()
	for _, v := range e.Validators {
		m.send(v.Key, msg)
	}
}

func (m *Mesh) send(to crypto.PublicKey, msg []byte) {
	if m.IsPeer(to) {
		m.sends = append(m.sends, Send{To: to, Bytes: msg})
	}
}

// Flush ends a step. It returns what is to be sent, and sets the alarm for the next repeat or answer.
func (m *Mesh) Flush(now time.Time, wake *alarm.Alarm) []Send {
	m.repeatCalls(now, wake)
	for _, peer := range m.waiting {
		if !peer.busy {
			wake.Set(peer.restUntil)
		}
	}
	sends := m.sends
	m.sends = nil
	return sends
}
