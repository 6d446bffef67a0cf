package metrics

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/internal/health"
)

// A family is the samples of one name.
type family struct {
	kind       prometheus.ValueType
	name, help string
	labels     []string
	samples    func(snapshot) []sample
}

// A sample has a value for each label of its family.
type sample struct {
	value  float64
	labels []string
}

// families lists every metric. A new state or reason needs no entry.
func families() []family {
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
	return []family{
		single(gauge, "healthy", "1 if the state is idle or ordering.",
			func(s snapshot) int { return oneIf(health.Good(s.State)) }),
		single(gauge, "commit_index", "Index of the newest commit.",
			func(s snapshot) consensus.Index { return s.Committed }),
		single(gauge, "ordered_index", "Index of the newest commit that the committee is known to have made.",
			func(s snapshot) consensus.Index { return s.Ordered }),
		single(gauge, "first_commit_index", "Index of the oldest commit in the log, or 0.",
			func(s snapshot) consensus.Index { return s.First }),
		single(gauge, "round", "Round of this validator's newest block.",
			func(s snapshot) uint64 { return uint64(s.Round) }),
		single(gauge, "missing_stake", "Stake that must still answer before this validator may sign.",
			func(s snapshot) uint64 { return uint64(s.MissingStake) }),
		single(gauge, "equivocators", "Validators proven to have signed a round twice.",
			func(s snapshot) int { return s.equivocators }),
		single(counter, "leader_timeouts_total", "Rounds that waited out the leader timeout.",
			func(s snapshot) uint64 { return s.Timeouts }),
		single(counter, "carried_over_total", "Transactions proposed again because their block expired.",
			func(s snapshot) uint64 { return s.CarriedOver }),
		single(counter, "syncs_total", "Syncs of the log.",
			func(s snapshot) uint64 { return s.Syncs }),
		single(counter, "sync_seconds_total", "Time spent in syncs of the log.",
			func(s snapshot) float64 { return s.SyncTime.Seconds() }),
		single(gauge, "disk_wait_seconds", "Age of the oldest unfinished call of the storage.",
			func(s snapshot) float64 { return s.DiskWait.Seconds() }),
		single(gauge, "signer_wait_seconds", "How long the signer has hung or failed.",
			func(s snapshot) float64 { return s.SignerWait.Seconds() }),
		single(counter, "signer_errors_total", "Failed calls of the signer.",
			func(s snapshot) uint64 { return s.SignerErrors }),
		{gauge, "state", "1 for the validator's state; others are absent.",
			[]string{"state"}, state},
		{counter, "decisions_total", "Leader slots decided, by rule and outcome.",
			[]string{"kind"}, decisions},
		{gauge, "queue_bytes", "Bytes that wait for a block, for their commit, or for their parents.",
			[]string{"queue"}, queues},

		byPeer(gauge, "peer_up", "1 if the peer is connected and was heard lately.",
			func(p peer) int { return oneIf(p.up) }),
		{gauge, "peer_link", "1 for the state of the link with the peer: up, unheard or deaf.",
			[]string{"peer", "link"}, eachPeer(func(p peer) []sample { return []sample{sampleOf(1, string(p.Link))} })},
		byPeer(counter, "peer_rejected_total", "Invalid messages from the peer.",
			func(p peer) uint64 { return p.Rejected }),
		byPeer(gauge, "peer_shunned", "1 if own blocks do not vote for the peer, and name it late.",
			func(p peer) int { return oneIf(p.Shunned) }),
		byPeer(gauge, "peer_unawaited", "1 if rounds do not wait for the peer.",
			func(p peer) int { return oneIf(p.Unawaited) }),
		byPeer(gauge, "peer_unlinked", "1 if the peer's latest block is not linked until a quorum has or needs it.",
			func(p peer) int { return oneIf(p.Unlinked) }),
		{gauge, "peer_queue_bytes", "Bytes that wait to be sent to the peer.",
			[]string{"peer"}, eachPeer(sendQueue)},
		{counter, "peer_dropped_total", "Messages from or to the peer that overflowed a queue.",
			[]string{"peer", "direction"}, eachPeer(drops)},
		{gauge, "peer_reason", "1 for why the peer is shunned, unawaited or unlinked; otherwise absent.",
			[]string{"peer", "reason"}, eachPeer(reason)},
	}
}

func state(s snapshot) []sample { return []sample{sampleOf(1, string(s.State))} }

func decisions(s snapshot) []sample {
	return []sample{
		sampleOf(s.DirectCommits, "direct_commit"), sampleOf(s.IndirectCommits, "indirect_commit"),
		sampleOf(s.DirectSkips, "direct_skip"), sampleOf(s.IndirectSkips, "indirect_skip"),
	}
}

func queues(s snapshot) []sample {
	return []sample{sampleOf(s.QueuedBytes, "submitted"), sampleOf(s.InFlightBytes, "proposed"), sampleOf(s.PendingBytes, "pending")}
}

func sendQueue(p peer) []sample {
	if p.link == nil {
		return nil
	}
	return []sample{sampleOf(p.link.QueuedBytes)}
}

func drops(p peer) []sample {
	if p.link == nil {
		return []sample{sampleOf(p.Dropped, "in")}
	}
	return []sample{sampleOf(p.Dropped, "in"), sampleOf(p.link.Dropped, "out")}
}

func reason(p peer) []sample {
	if p.Reason == "" {
		return nil
	}
	return []sample{sampleOf(1, string(p.Reason))}
}

type number interface{ ~int | ~uint64 | ~float64 }

func sampleOf[N number](value N, labels ...string) sample { return sample{float64(value), labels} }

// single makes a family without labels.
func single[N number](kind prometheus.ValueType, name, help string, value func(snapshot) N) family {
	return family{kind, name, help, nil, func(s snapshot) []sample { return []sample{sampleOf(value(s))} }}
}

// byPeer makes a family with one sample for each peer.
func byPeer[N number](kind prometheus.ValueType, name, help string, value func(peer) N) family {
	return family{kind, name, help, []string{"peer"}, eachPeer(func(p peer) []sample { return []sample{sampleOf(value(p))} })}
}

// eachPeer puts the peer before the other labels of its samples.
func eachPeer(samples func(peer) []sample) func(snapshot) []sample {
	return func(s snapshot) (all []sample) {
		for _, p := range s.others {
			for _, one := range samples(p) {
				all = append(all, sample{one.value, append([]string{strconv.Itoa(p.author)}, one.labels...)})
			}
		}
		return all
	}
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
