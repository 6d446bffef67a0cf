package mesh

import (
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A peerState is what the mesh keeps for one peer. The peer gets one answer at a time, and must wait a little after
// each. Every peer has its own queue and pace, so none can crowd out another.
type peerState struct {
	// bulkTime is how long the peer took to answer the last call whose request or reply may have been large.
	bulkTime time.Duration

	key      crypto.PublicKey
	requests [][]byte
	// busy is set from when [Mesh.NextRequest] returns one of the peer's requests until that request is answered.
	busy      bool
	restUntil time.Time
}

// A Request is what a peer has asked. Each Request must be answered by one call of [Mesh.Grant] or [Mesh.Refuse].
type Request struct {
	Peer crypto.PublicKey
	ID   RequestID
	Body Body
	size int
}

func (m *Mesh) takeRequest(from crypto.PublicKey, msg []byte) {
	peer := m.peerStates[from]
	if len(peer.requests) == tuning.PeerRequests {
		return
	}
	if len(peer.requests) == 0 {
		m.waiting = append(m.waiting, peer)
	}
	peer.requests = append(peer.requests, msg)
}

// NextRequest returns a request that may be answered now, if there is one. It refuses by itself the requests that are
// malformed, or whose transactions cost more than maxCost.
func (m *Mesh) NextRequest(now time.Time, maxCost int) (Request, bool) {
	for {
		i := slices.IndexFunc(m.waiting, func(peer *peerState) bool { return !peer.busy && !now.Before(peer.restUntil) })
		if i < 0 {
			return Request{}, false
		}
		peer := m.waiting[i]
		msg := peer.requests[0]
		peer.requests = slices.Delete(peer.requests, 0, 1)
		if len(peer.requests) == 0 {
			m.waiting = slices.Delete(m.waiting, i, i+1)
		}
		peer.busy = true

		id, body, err := DecodeRequest(msg, maxCost)
		request := Request{Peer: peer.key, ID: id, Body: body, size: len(msg)}
		if err == nil {
			return request, true
		}
		m.Refuse(now, request, err)
	}
}

// Grant answers a request with what it asked for.
func (m *Mesh) Grant(now time.Time, request Request, content []byte) {
	m.answer(now, request, Reply{ID: request.ID, Granted: true, Content: content})
}

// Refuse answers a request with the reason why it is not granted.
func (m *Mesh) Refuse(now time.Time, request Request, reason error) {
	text := fmt.Appendf(nil, "%.*s", tuning.ReasonLength, reason.Error())
	m.answer(now, request, Reply{ID: request.ID, Content: text})
}

func (m *Mesh) answer(now time.Time, request Request, reply Reply) {
	peer := m.peerStates[request.Peer]
	if peer == nil {
		return
	}
	msg := reply.Encode()
	m.send(peer.key, msg)
	peer.busy = false
	peer.restUntil = now.Add(tuning.PeerRest + tuning.PeerRestPerByte*time.Duration(request.size+len(msg)))
}
