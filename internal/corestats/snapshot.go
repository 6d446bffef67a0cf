// Package corestats has the numbers of a Core as metrics show them, and keeps its counters going when one Core
// follows another. It does not import Prometheus.
package corestats

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// A Snapshot is what one scrape knows.
type Snapshot struct {
	// Status is nil if there is no Core. Its counters are those of that Core alone.
	Status       *consensus.Status
	Counters     Counters
	Equivocators int
	// Peers are the members other than the validator itself.
	Peers []Peer
}

// Counters are those of [consensus.Status].
type Counters struct {
	DirectCommits, IndirectCommits, DirectSkips, IndirectSkips uint64
	Timeouts, CarriedOver, SignerErrors, Syncs                 uint64
	SyncTime                                                   time.Duration
}

// A Peer is one member.
type Peer struct {
	Status consensus.PeerStatus
	Author int
	// Link is nil unless the transport is TCP.
	Link     *transport.PeerStatus
	Counters PeerCounters
}

// PeerCounters count messages: the invalid ones from a peer, and those from and to it that overflowed a queue.
type PeerCounters struct{ Rejected, DroppedIn, DroppedOut uint64 }

// Take reads a Core, running or not, and its endpoint, which may be nil.
func Take(core *consensus.Core, endpoint *transport.Endpoint) Snapshot {
	status := core.Status()
	s := Snapshot{Status: &status, Equivocators: len(core.Evidence())}
	s.Counters = Counters{
		DirectCommits: status.DirectCommits, IndirectCommits: status.IndirectCommits,
		DirectSkips: status.DirectSkips, IndirectSkips: status.IndirectSkips,
		Timeouts: status.Timeouts, CarriedOver: status.CarriedOver, SignerErrors: status.SignerErrors,
		Syncs: status.Syncs, SyncTime: status.SyncTime,
	}
	links := make(map[crypto.PublicKey]*transport.PeerStatus)
	if endpoint != nil {
		for _, link := range endpoint.Peers() {
			links[link.Key] = &link
		}
	}
	for author, member := range status.Peers {
		if author == int(status.Self) {
			continue
		}
		p := Peer{Status: member, Author: author, Link: links[member.Key]}
		p.Counters = PeerCounters{Rejected: member.Rejected, DroppedIn: member.Dropped}
		if p.Link != nil {
			p.Counters.DroppedOut = p.Link.Dropped
		}
		s.Peers = append(s.Peers, p)
	}
	return s
}

// grow adds what a Core has counted between two snapshots.
func (c *Counters) grow(from, to Counters) {
	c.DirectCommits += to.DirectCommits - from.DirectCommits
	c.IndirectCommits += to.IndirectCommits - from.IndirectCommits
	c.DirectSkips += to.DirectSkips - from.DirectSkips
	c.IndirectSkips += to.IndirectSkips - from.IndirectSkips
	c.Timeouts += to.Timeouts - from.Timeouts
	c.CarriedOver += to.CarriedOver - from.CarriedOver
	c.SignerErrors += to.SignerErrors - from.SignerErrors
	c.Syncs += to.Syncs - from.Syncs
	c.SyncTime += to.SyncTime - from.SyncTime
}

func (c *PeerCounters) grow(from, to PeerCounters) {
	c.Rejected += to.Rejected - from.Rejected
	c.DroppedIn += to.DroppedIn - from.DroppedIn
	c.DroppedOut += to.DroppedOut - from.DroppedOut
}
