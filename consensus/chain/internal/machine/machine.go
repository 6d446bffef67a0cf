// Package machine makes every decision of a chain's node. It is a deterministic state machine: events go in, and
// actions come out. It has no goroutine, lock, I/O or clock, so the simulator runs exactly what chain.Node runs.
//
// A driver reports each event by calling a method of [Machine], then calls [Machine.Advance], and carries out the
// [Output]. Whatever takes time is an action, and its end is a later event. So a slow disk, application or signer holds
// up only what depends on it.
//
//	Events                               Concern                        File
//	Done                                 what to apply and store next   tasks.go, epochs.go
//	Receive, SourceRead                  ordering in a later epoch      early.go
//	Committed, CommitsTrimmed            cutting commits into blocks    build.go
//	Forwarded, and the methods of Pool   where transactions go          transactions.go, package pool
//	Proposed                             what the Core is to order      propose.go, doubt.go
//	Receive, Committed                   when to tick                   tick.go, summons.go
//	Inspected                            when to skip to a checkpoint   catchup.go, download.go
//	Signed, Receive                      signatures of headers          sign.go, collector.go, count.go
//	FeedServed, TransactionsChecked      peers' requests                serve.go
//	CheckpointMade                       checkpoints for peers          serve_checkpoint.go
//	SourceRead, SourceEnded              feeds                          package follow
//	SourceRead, Receive                  the receipts of the window     receipts.go
//	SourceAnswered, SnapshotServed       snapshots                      join.go, package join
//
// The machine calls the packages applier, follow, join, pool and mesh. They return values, and never call back.
package machine

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/follow"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/join"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/pool"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// Config is what a Machine is made from.
type Config struct {
	Rules *format.Rules
	// Self is the node's key. It is zero if the node has no signer, and so no network.
	Self crypto.PublicKey
	// Sources is the number of the node's sources.
	Sources      int
	Trusted      format.Trusted
	RetainBlocks uint64
	// PoolBytes and Admits are passed on as Bytes and Admits of pool.Config.
	PoolBytes int
	Admits    bool
	// Describes is set if the application is a Describer.
	Describes bool
	Snapshots join.Settings
	// Random is the source of all random choices. Its seed must differ from the seeds of the node's other runs.
	Random *rand.Rand
	// Switches is zero except in the simulator.
	tuning.Switches
}

// A Machine is one run of one node. It is not safe for concurrent use.
type Machine struct {
	config Config
	out    Output

	// state is the applier's latest state, or nil until the applier has recovered.
	state *applier.State
	// task is the task that is under way, or nil. planned has the tasks that must follow it, in order.
	task    Task
	planned []Task
	// delivery is the entry of a feed that is being dealt with, or nil.
	delivery *follow.Delivery
	// released is the height that the application has released. trimDue is set if that may free a block.
	released format.Height
	trimDue  bool

	// started is set once the replay is over, and the node takes part in the chain.
	started  bool
	peerList mesh.PeerList
	// role is nil unless the node is a validator of the epoch, and is not waiting for the header of a snapshot.
	role *validatorRole
	// ahead is the newest proved epoch after the node's own, or nil. The mesh is open to its validators, and the early
	// Core runs in it if the node is one of them.
	ahead *format.Epoch

	mesh         *mesh.Mesh
	pool         *pool.Pool
	follower     *follow.Follower
	joining      joining
	headerSigner headerSigner
	collector    collector
	// savedDoubt keeps the round of the last Core's [doubt] until the next Core starts.
	savedDoubt dag.Round
	// checkpoints are the checkpoints that peers are reading.
	checkpoints []*servedCheckpoint

	// failure is the error that stops the node at stopAt. Until then the node only signs headers and answers requests.
	failure error
	stopAt  time.Time
}

// New returns a Machine whose first [Machine.Advance] begins the recovery.
func New(config Config) *Machine {
	network := mesh.New(config.Random)
	transactions := pool.New(pool.Config{
		Rules:    config.Rules,
		Self:     config.Self,
		Mesh:     network,
		Sources:  config.Sources,
		Bytes:    config.PoolBytes,
		Admits:   config.Admits,
		Random:   config.Random,
		Switches: config.Switches,
	})
	follower := follow.New(follow.Config{
		Self:     config.Self,
		Sources:  config.Sources,
		Trusted:  config.Trusted,
		Mesh:     network,
		Switches: config.Switches,
	})
	return &Machine{
		config:    config,
		planned:   []Task{Apply{applier.Recover{}}},
		mesh:      network,
		pool:      transactions,
		follower:  follower,
		joining:   newJoining(config, network, follower),
		collector: collector{heights: make(map[format.Height]*heightSignatures)},
	}
}

// Advance acts on the events so far and on the time that has gone by. After an error the node must stop.
func (m *Machine) Advance(now time.Time) (Output, error) {
	var wake alarm.Alarm
	connected := m.started && !m.connecting()
	if connected && m.failure == nil {
		m.join(now, &wake)
	}
	// A node that has diverged keeps following, since it may yet learn that the cause is a release that is too old.
	if connected && (m.failure == nil || errors.Is(m.failure, format.ErrDiverged)) {
		m.follow(now, &wake)
	}
	if m.task == nil && m.failure == nil {
		m.beginTask(now, &wake)
	}
	if connected {
		m.signHeaders(now, &wake)
		m.watchTransactions(now, &wake)
	}
	m.serve(now, &wake)
	if m.role.running() {
		m.requestCommit()
		m.reviewDoubt(now)
		m.propose(now, &wake)
		m.watchCore(now, &wake)
	}
	if alarm.Reached(now, m.stopAt) {
		return Output{}, m.failure
	}
	wake.Set(m.stopAt)

	m.flushPool()
	m.flushJoiner()
	out := m.out
	m.out = Output{}
	out.Sends = m.mesh.Flush(now, &wake)
	out.Wake = wake.At()
	return out, nil
}

// Receive takes a message from the mesh.
func (m *Machine) Receive(now time.Time, from crypto.PublicKey, msg []byte) {
	switch announcement := m.mesh.Receive(now, from, msg).(type) {
	case mesh.HeaderSignature:
		m.collector.add(from, announcement)
	case mesh.Summons:
		m.takeSummons(now, from)
	}
}

// SourceRead answers a [follow.Read] with its bytes, which the machine keeps.
func (m *Machine) SourceRead(feed follow.FeedID, data []byte) { m.follower.SourceRead(feed, data) }

// SourceEnded answers a [follow.Read] that has failed. A nil error means that the read has reached the end of the feed.
func (m *Machine) SourceEnded(feed follow.FeedID, err error) { m.follower.SourceEnded(feed, err) }

// Following returns what a node's status shows of its feeds.
func (m *Machine) Following() follow.Report { return m.follower.Report() }

// Failure returns why the node has to stop, or nil. [Machine.Advance] may not have returned that error yet.
func (m *Machine) Failure() error { return m.failure }

func (m *Machine) follow(now time.Time, wake *alarm.Alarm) {
	progress := follow.Progress{Signed: m.state.Signed, Applied: m.state.Applied, Snapshot: m.state.Snapshot}
	progress.SkipsHeaders = m.skipsHeaders()
	progress.MissingReceipts = format.HeaderRef(m.state.MissingReceipts)
	progress.Strong = m.state.Contents.Strong
	progress.Endings = m.state.Endings
	progress.FullySigned = m.state.FullySigned()
	progress.Weak = m.state.Weak
	if m.state.Abstains() {
		progress.SkippedPledge = m.state.LastPledge.HeaderRef
		progress.PledgeEndsEpoch = m.state.LastPledge.EndsEpoch
	}
	if m.role != nil {
		progress.Validating = true
	}
	if m.role.running() {
		progress.Taken = m.role.taken
	}
	m.follower.Advance(now, &progress, wake)
	feeds, complaint := m.follower.Flush()
	m.out.Feeds = feeds
	if complaint != nil {
		m.note(slog.LevelWarn, "cannot follow a feed", "from", complaint.Supplier.String(), "error", complaint.Err)
	}
	if err := m.follower.Outdated(); err != nil {
		m.failure = nil
		m.fail(now, err)
	}
}

// fail stops the node. A node that has diverged first goes on sending its signatures for a moment, so that its peers
// learn of the difference.
func (m *Machine) fail(now time.Time, err error) {
	if m.failure != nil {
		return
	}
	m.failure = err
	m.stopAt = now
	if errors.Is(err, format.ErrDiverged) {
		m.stopAt = now.Add(tuning.SigningAfterDivergence)
	}
}

func (m *Machine) note(level slog.Level, message string, args ...any) {
	m.out.Notes = append(m.out.Notes, Note{Level: level, Message: message, Args: args})
}
