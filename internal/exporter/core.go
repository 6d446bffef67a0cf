package exporter

import (
	"cmp"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/internal/corestats"
	"github.com/odontoceti-bft/odontoceti/internal/health"
)

type (
	snapshot = corestats.Snapshot
	peer     = corestats.Peer
)

// defaultSilence lets a peer miss a few heartbeats before it counts as down.
const defaultSilence = 5 * time.Second

// CoreFamilies lists every metric of a Core. A new state or reason needs no entry. A snapshot without a Core has only the counters.
// A peer is down once it has gone unheard for the silence, of which 0 selects the default.
func CoreFamilies(silence time.Duration, label PeerLabel) []Family[corestats.Snapshot] {
	gauges := coreGauges()
	for i, f := range gauges {
		gauges[i].samples = func(s snapshot) []Sample {
			if s.Status == nil {
				return nil
			}
			return f.samples(s)
		}
	}
	return slices.Concat(gauges, coreCounters(), peerFamilies(cmp.Or(silence, defaultSilence), label))
}

func coreGauges() []Family[snapshot] {
	return []Family[snapshot]{
		Single(Gauge, "healthy", "1 if the state is idle or ordering.",
			func(s snapshot) int { return OneIf(health.Good(s.Status.State)) }),
		Single(Gauge, "commit_index", "Index of the newest commit.",
			func(s snapshot) consensus.Index { return s.Status.Committed }),
		Single(Gauge, "ordered_index", "Index of the newest commit that the committee is known to have made.",
			func(s snapshot) consensus.Index { return s.Status.Ordered }),
		Single(Gauge, "first_commit_index", "Index of the oldest commit in the log, or 0.",
			func(s snapshot) consensus.Index { return s.Status.First }),
		Single(Gauge, "round", "Round of this validator's newest block.",
			func(s snapshot) uint64 { return uint64(s.Status.Round) }),
		Single(Gauge, "missing_stake", "Stake that must still answer before this validator may sign.",
			func(s snapshot) uint64 { return uint64(s.Status.MissingStake) }),
		Single(Gauge, "equivocators", "Validators proven to have signed a round twice.",
			func(s snapshot) int { return s.Equivocators }),
		Single(Gauge, "disk_wait_seconds", "Age of the oldest unfinished call of the storage.",
			func(s snapshot) float64 { return s.Status.DiskWait.Seconds() }),
		Single(Gauge, "signer_wait_seconds", "How long the signer has hung or failed.",
			func(s snapshot) float64 { return s.Status.SignerWait.Seconds() }),
		Labelled(Gauge, "state", "1 for the validator's state; others are absent.", state, "state"),
		Labelled(Gauge, "queue_bytes", "Bytes that wait for a block, for their commit, or for their parents.", queues, "queue"),
	}
}

func coreCounters() []Family[snapshot] {
	return []Family[snapshot]{
		Single(Counter, "leader_timeouts_total", "Rounds that waited out the leader timeout.",
			func(s snapshot) uint64 { return s.Counters.Timeouts }),
		Single(Counter, "carried_over_total", "Transactions proposed again because their block expired.",
			func(s snapshot) uint64 { return s.Counters.CarriedOver }),
		Single(Counter, "syncs_total", "Syncs of the log.",
			func(s snapshot) uint64 { return s.Counters.Syncs }),
		Single(Counter, "sync_seconds_total", "Time spent in syncs of the log.",
			func(s snapshot) float64 { return s.Counters.SyncTime.Seconds() }),
		Single(Counter, "signer_errors_total", "Failed calls of the signer.",
			func(s snapshot) uint64 { return s.Counters.SignerErrors }),
		Labelled(Counter, "decisions_total", "Leader slots decided, by rule and outcome.", decisions, "kind"),
	}
}

func peerFamilies(silence time.Duration, label PeerLabel) []Family[snapshot] {
	return []Family[snapshot]{
		byPeer(label, Gauge, "peer_up", "1 if the peer is connected and was heard lately.",
			func(p peer) int {
				return OneIf(time.Since(p.Status.LastHeard) < silence && (p.Link == nil || p.Link.Connected))
			}),
		Labelled(Gauge, "peer_link", "1 for the state of the link with the peer: up, unheard or deaf.",
			label.each(func(p peer) []Sample { return []Sample{SampleOf(1, string(p.Status.Link))} }), "peer", "link"),
		byPeer(label, Counter, "peer_rejected_total", "Invalid messages from the peer.",
			func(p peer) uint64 { return p.Counters.Rejected }),
		byPeer(label, Gauge, "peer_shunned", "1 if own blocks do not vote for the peer, and name it late.",
			func(p peer) int { return OneIf(p.Status.Shunned) }),
		byPeer(label, Gauge, "peer_unawaited", "1 if rounds do not wait for the peer.",
			func(p peer) int { return OneIf(p.Status.Unawaited) }),
		byPeer(label, Gauge, "peer_unlinked", "1 if the peer's latest block is not linked until a quorum has or needs it.",
			func(p peer) int { return OneIf(p.Status.Unlinked) }),
		Labelled(Gauge, "peer_queue_bytes", "Bytes that wait to be sent to the peer.", label.each(sendQueue), "peer"),
		Labelled(Counter, "peer_dropped_total", "Messages from or to the peer that overflowed a queue.", label.each(drops), "peer", "direction"),
		Labelled(Gauge, "peer_reason", "1 for why the peer is shunned, unawaited or unlinked; otherwise absent.", label.each(reason), "peer", "reason"),
	}
}

func state(s snapshot) []Sample { return []Sample{SampleOf(1, string(s.Status.State))} }

func decisions(s snapshot) []Sample {
	c := s.Counters
	return []Sample{
		SampleOf(c.DirectCommits, "direct_commit"), SampleOf(c.IndirectCommits, "indirect_commit"),
		SampleOf(c.DirectSkips, "direct_skip"), SampleOf(c.IndirectSkips, "indirect_skip"),
	}
}

func queues(s snapshot) []Sample {
	return []Sample{SampleOf(s.Status.QueuedBytes, "submitted"), SampleOf(s.Status.InFlightBytes, "proposed"), SampleOf(s.Status.PendingBytes, "pending")}
}

func sendQueue(p peer) []Sample {
	if p.Link == nil {
		return nil
	}
	return []Sample{SampleOf(p.Link.QueuedBytes)}
}

func drops(p peer) []Sample {
	in := SampleOf(p.Counters.DroppedIn, "in")
	if p.Link == nil {
		return []Sample{in}
	}
	return []Sample{in, SampleOf(p.Counters.DroppedOut, "out")}
}

func reason(p peer) []Sample {
	if p.Status.Reason == "" {
		return nil
	}
	return []Sample{SampleOf(1, string(p.Status.Reason))}
}

// A PeerLabel returns the value of the label "peer".
type PeerLabel func(corestats.Peer) string

// each puts the peer before the other labels of its samples.
func (label PeerLabel) each(samples func(peer) []Sample) func(snapshot) []Sample {
	return func(s snapshot) (all []Sample) {
		for _, p := range s.Peers {
			all = append(all, Under(label(p), samples(p))...)
		}
		return all
	}
}

// byPeer makes a family with one sample for each peer.
func byPeer[N number](label PeerLabel, kind prometheus.ValueType, name, help string, value func(peer) N) Family[snapshot] {
	return Labelled(kind, name, help, label.each(func(p peer) []Sample { return []Sample{SampleOf(value(p))} }), "peer")
}
