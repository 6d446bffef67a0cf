package pool

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A peerSection has the transactions that one peer has passed on to this validator. Either the peer has left the
// committee and hands over its leftovers, or it is a validator whose own DAG blocks are not being committed. The second
// case arises only on a chain that drops copies.
type peerSection struct {
	key crypto.PublicKey
	*section
	// requests are the peer's last requests whose transactions were adopted, so that a repeated request is not adopted
	// twice. once is set if any of them came while the chain had Format1, which would apply the transactions twice. The
	// requests must then survive a restart.
	requests []mesh.RequestID
	once     bool
	// adopted is the cost of all that the peer has passed on since it was last a validator, plus what still waited here
	// at that time.
	adopted int64
}

func (p *Pool) findPeer(key crypto.PublicKey) *peerSection {
	for _, peer := range p.peers {
		if peer.key == key {
			return peer
		}
	}
	return nil
}

// sectionOf returns the section of a peer, and creates it if there is none.
func (p *Pool) sectionOf(key crypto.PublicKey) *peerSection {
	peer := p.findPeer(key)
	if peer == nil {
		peer = &peerSection{key: key, section: newSection()}
		p.peers = append(p.peers, peer)
	}
	return peer
}

// MaxBatchCost returns the greatest cost of the transactions that one request may pass on.
func (p *Pool) MaxBatchCost() int { return max(tuning.ReplyBytes, p.rules.MaxCost()) }

// HasAdopted reports whether the transactions of a request have been adopted.
func (p *Pool) HasAdopted(from crypto.PublicKey, id mesh.RequestID) bool {
	peer := p.findPeer(from)
	return peer != nil && slices.Contains(peer.requests, id)
}

// MayAdopt reports whether the node takes some transactions from a peer now.
//
// A peer that has left the committee has no stake to lose. So it may pass on only what its pool could have held: a full
// pool of the default size, as much again for what it had adopted from others, and what its Core can have at a time.
func (p *Pool) MayAdopt(from crypto.PublicKey, txs []string) bool {
	peer := p.findPeer(from)
	switch {
	case !p.validates:
		return false
	case p.epoch.Has(from):
		return p.dropsCopies() && (peer == nil || peer.waitingCost < tuning.RelayedBytes)
	}
	var total int64
	if peer != nil {
		total = peer.adopted
	}
	for _, tx := range txs {
		total += int64(format.Cost(len(tx)))
	}
	return total <= 2*tuning.PoolBytes+int64(p.rules.MaxBlockBytes/2)
}

// Outdated reports whether a request was so long on its way, or its sender is so far behind, that a block before the
// window may have its transactions. The application may be one block further than the pool. A request of the first
// format does not tell its age, so it is outdated if the chain has switched to the second format meanwhile.
func (p *Pool) Outdated(request mesh.SubmitRequest) bool {
	if !request.Stamped {
		return p.dropsCopies() && p.config.Rules.Format == format.Format1
	}
	senderIsAhead := int32(request.Stamp-format.StampOf(p.height)) > 0
	return !senderIsAhead && p.rules.Stale(request.Stamp, p.height+1)
}

// Adopt queues a peer's transaction in that peer's section. The peer is not told if the transaction loses to another
// with the same sequence number, or no longer fits, because the peer goes on watching for it.
func (p *Pool) Adopt(now time.Time, from crypto.PublicKey, a applier.Admission) {
	t := p.sectionOf(from).section
	if a.Repeat || p.original(t, a) != nil || p.checkFit(a.Data, a.Weight) != nil {
		return
	}
	if q := t.senderQueues[a.Sender]; q != nil && q.early() >= tuning.EarlyPerSender && a.Sequence > q.next {
		return
	}
	e := p.newEntry(t, a)
	p.register(e)
	p.insert(now, e, queued)
}

// Adopted notes that all of a request's transactions have been dealt with, so that a repeat of the request is not
// adopted again.
func (p *Pool) Adopted(from crypto.PublicKey, id mesh.RequestID, txs []string) {
	peer := p.sectionOf(from)
	peer.requests = append(peer.requests, id)
	peer.once = peer.once || !p.dropsCopies()
	if len(peer.requests) > tuning.RememberedHandOvers {
		peer.requests = peer.requests[1:]
	}
	if p.epoch.Has(from) {
		return
	}
	for _, tx := range txs {
		peer.adopted += int64(format.Cost(len(tx)))
	}
}

// reviewPeers is called at the start of an epoch. The epoch's validators get a new allowance for the leftovers that
// they may hand over when they next leave. An empty section is forgotten once its owner is no longer a peer.
func (p *Pool) reviewPeers() {
	for _, peer := range p.peers {
		if p.epoch.Has(peer.key) {
			peer.adopted = int64(peer.waitingCost)
		}
	}
	p.peers = slices.DeleteFunc(p.peers, func(peer *peerSection) bool { return peer.waitingCost == 0 && !p.config.Mesh.IsPeer(peer.key) })
}
