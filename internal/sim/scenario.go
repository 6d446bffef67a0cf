// Package sim runs the real engine and journal in virtual time, against models of
// the network, disks, clocks and adversaries, and checks atomic broadcast in every
// run. A [Scenario] and its seed determine all that happens.
package sim

import (
	"math/rand/v2"
	"time"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/latency"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Scenario describes a run. Its moments are durations since the start.
type Scenario struct {
	Seed   uint64
	Stakes []dag.Stake
	Params dag.Params
	// Engine has the settings of every validator. Run fills in who each one is.
	Engine engine.Config

	Network Network
	// SyncTime is the mean duration of a sync.
	SyncTime time.Duration
	// Signer, if set, says how each call of a signer goes. Otherwise it takes no time.
	Signer func(now time.Duration, a dag.Author) SignerCall
	// Skewed clocks are off by up to an hour, and run up to 5% fast or slow. With a
	// MaxTimeLag they are off by up to 360 ms, since one that is ahead delays its transactions.
	Skewed bool
	Load   Load

	Byzantine []Adversary
	Outages   []Outage
	PowerCuts []PowerCut

	// Trim makes applications release every commit and retain nothing for peers. A
	// validator that this strands is restarted from a checkpoint.
	Trim bool
	// EndAt, if not 0, is the commit at which applications end the epoch.
	EndAt wire.Index
	// Certify makes applications ask for certificates now and then.
	Certify bool

	// Stable is when the network stabilizes. Within Bound of then, or of the end of
	// the load, every running honest validator must have made a new commit and
	// delivered all that it is owed.
	Stable, Bound time.Duration
	// MaxGap, if not 0, is the longest that a running honest validator may go without
	// a commit while a transaction waits. It holds from Stable on, whatever the faulty
	// do, so long as the honest validators that are up hold a quorum, and those that are
	// level hold weak stake.
	MaxGap time.Duration
	// MaxCatchUp, if not 0, is how long after a restart, or after Stable if that is
	// later, a validator may take to be level with the others. MaxGap spares it meanwhile.
	MaxCatchUp time.Duration
	// MaxBytesRatio, if not 0, limits [Result.BytesRatio].
	MaxBytesRatio float64
	// MaxTimeLag, if not 0, is how long before its submission a transaction's commit may be
	// dated, beyond the difference between honest clocks.
	MaxTimeLag time.Duration
	// MayStarve waives validity, for a horizon too shallow to promise it.
	MayStarve bool

	// Trace asks for [Result.Outputs].
	Trace bool
	// Draw is how many rounds after the warm-up to keep in [Result.Picture].
	Draw dag.Round
	// Watch, if set, sees the status of each honest validator every 100 ms.
	Watch func(now time.Duration, a dag.Author, s engine.Status)
}

// A SignerCall is one signature.
type SignerCall struct {
	Takes time.Duration
	Fails bool
}

// Network is the model of the links.
type Network struct {
	// Delay draws a one-way delay.
	Delay func(rng *rand.Rand, from, to dag.Author) time.Duration
	// Bandwidth is each validator's uplink in bytes per second, or 0 for no limit.
	Bandwidth float64
	// Ordered links never let a message overtake another.
	Ordered bool
	// Tick, if not 0, rounds arrivals to its nearest multiple. A validator then takes one step for all
	// that comes at once, which makes a large committee much quicker to simulate.
	Tick time.Duration
	// TCP, if set, makes the links ordered, and shares each uplink as that transport
	// does. Otherwise a validator has one unbounded queue for all its peers.
	TCP *TCP

	// Until Stable, messages are lost and repeated with these probabilities, and one
	// in four is held up for as much as Chaos.
	Loss, Duplication float64
	Chaos             time.Duration
	Cuts              []Cut

	// Drop, if set, sees each message as it is sent, and may lose it.
	Drop func(now time.Duration, from, to dag.Author, m wire.Message) bool
}

// TCP models the TCP transport. A validator has a bounded queue for each peer, which
// waits while the peer is down, and the queues share its uplink fairly.
type TCP struct {
	// QueueBytes is transport.Config.QueueBytes, with the same default.
	QueueBytes int
	// Forgetful loses what is sent to a peer that is down, as other transports may.
	// Otherwise the queues can hold all that it misses.
	Forgetful bool
	// RouterQueue, if not 0, is how much of the uplink's traffic the next router can hold. A message
	// that is sent behind more loses packets, and TCP needs two round trips to recover.
	RouterQueue time.Duration
	// LinkRate, if set, limits one link, in bytes per second, or returns 0 for no limit.
	LinkRate func(from, to dag.Author) float64
}

// A Cut loses the messages from one side to the other for a while.
type Cut struct {
	From, Until time.Duration
	Side        []dag.Author
	// OneWay lets the messages towards Side pass.
	OneWay bool
}

// Load is the transactions submitted, in turn, to the honest validators.
type Load struct {
	Rate  float64 // per second
	Size  int     // at least 8
	Until time.Duration
	// Warmup is when submissions begin to count for latency.
	Warmup time.Duration
	// Exclude are validators that get no load and do not count for latency.
	Exclude []dag.Author
	Surge   Surge
}

// A Surge is more load for a while, which ends no later than the rest.
type Surge struct {
	From, Until time.Duration
	Rate        float64 // per second, beside the usual
}

// An Outage is a crash, in which any unsynced part of the log may be lost.
type Outage struct {
	Author dag.Author
	// Until is when the validator restarts, or 0 for never.
	At, Until time.Duration
	Damage    Damage
}

// Damage is what else happens to a disk in an outage. A validator with any counts
// as Byzantine.
type Damage uint8

// The kinds of damage.
const (
	Intact   Damage = iota
	Wiped           // the log is empty
	Outdated        // the log is a copy from half as long into the run
)

// A PowerCut crashes a validator in the middle of its work, and restarts it soon.
// Cuts of one validator happen in turn, so one may hit the recovery from another.
type PowerCut struct {
	Author dag.Author
	// After is the number of writes, syncs and sends since its start that succeed.
	After int
	// All takes every other validator down at the same moment.
	All bool
}

// Result is what a run that passed its checks observed.
type Result struct {
	// Latency is from submission to each healthy validator's commit.
	Latency *latency.Histogram
	// HeaderLatency is from submission until enough honest stake has the commit to sign a chain's
	// header for it. HeaderGap is the longest time between two such moments, while the load counts.
	HeaderLatency *latency.Histogram
	HeaderGap     time.Duration
	Commits       wire.Index
	// Digest covers every commit and its moment on every validator.
	Digest uint64
	// Outputs covers every output and status of every engine, if the scenario asks for a trace.
	Outputs uint64
	// Final is the last status of each honest validator, by author.
	Final []engine.Status
	// Equivocators are those against whom an honest validator has evidence.
	Equivocators map[dag.Author]bool
	// Signed counts the blocks of each honest validator, by author.
	Signed []int
	// Sent and Received count the bytes that left and reached each validator.
	Sent, Received []int64
	Cost           Cost
	// BytesRatio is what honest validators sent, over the least possible: each block
	// that any of them logged crossing once to each other validator, and heartbeats.
	BytesRatio float64
	// LongestGap is what [Scenario.MaxGap] limits, to within 100 ms.
	LongestGap time.Duration
	// Goodput counts the transactions first delivered in each second of the run.
	Goodput []int
	// CatchUps are those that finished, in that order.
	CatchUps []CatchUp

	// Twins is the most blocks of one round and author in an honest validator's log.
	Twins int
	// LogBytes is the size of the largest log that an honest validator has at the end.
	LogBytes int64

	PowerCuts, Checkpoints, Certificates, Leftovers int
	Picture                                         Picture
}

// A CatchUp lasts from a restart until the validator is level: it lacks no commit
// that its peers have all had for a second.
type CatchUp struct {
	Author     dag.Author
	From, Took time.Duration
	// Missed and Meanwhile are the bytes of the peers' blocks that were made before
	// From and that it had not delivered, and of those made after.
	Missed, Meanwhile int64
	// Downloaded is all the bytes that it received.
	Downloaded int64
}

// A Picture is a few rounds as validator 0 saw them.
type Picture struct {
	Blocks    []*dag.Block
	Decisions []committer.Decision
}
