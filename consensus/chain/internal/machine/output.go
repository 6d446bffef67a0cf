package machine

import (
	"log/slog"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/follow"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/join"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/pool"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Output is what the driver must do after a step. The zero value of a field asks for nothing.
type Output struct {
	// State is to be shown to the node's users from now on.
	State *applier.State
	// Pool is for the clients that wait, and for the sources.
	Pool pool.Output

	// Sends are for the mesh.
	Sends []mesh.Send
	// Task is answered by [Machine.Done]. No other follows until then.
	Task Task
	// Sign is answered by [Machine.Signed]. No other follows until then.
	Sign *crypto.Digest
	// Jobs may run beside each other and beside the task. There is one at a time for each peer.
	Jobs []Job
	// Feeds are the reads of sources.
	Feeds follow.Actions
	// Snapshots are the questions to sources about those.
	Snapshots join.Actions
	Core      CoreActions

	// Notes are for the log.
	Notes []Note
	// Wake is when to call [Machine.Advance] again at the latest.
	Wake time.Time
}

// CoreActions are for the Core that runs. Each has at most one under way. Those that are
// under way when the Core is stopped or restarted are not answered afterwards.
type CoreActions struct {
	// Read is answered by [Machine.Committed] or [Machine.CommitsTrimmed].
	Read *CommitRequest
	// Propose is answered by [Machine.Proposed].
	Propose *ProposalBatch
	// Inspect is answered by [Machine.Inspected].
	Inspect bool
	// Release is for the Core's method of that name, and is not answered.
	Release consensus.Index
}

// A CommitRequest asks for one commit, and waits for it if need be.
type CommitRequest struct {
	After consensus.Index
	// Measure also asks for the last commit that the Core has made before any waiting.
	Measure bool
}

// A ProposalBatch is what the Core is to order.
type ProposalBatch struct {
	// Envelopes are the chain's own: ticks and evidence.
	Envelopes [][]byte
	// Transactions each need an envelope.
	Transactions []pool.Proposal
}

// A Note is a line for the log, with the arguments of [slog.Logger.Log].
type Note struct {
	Level   slog.Level
	Message string
	Args    []any
}

// A Task is slow work that must not run beside other such work. It is one of the types below.
type Task interface{ isTask() }

type (
	// Apply is for the applier.
	Apply struct{ Command applier.Command }
	// OpenMesh closes the mesh's channel if that is open, and opens it to some peers.
	OpenMesh struct{ Peers []format.Validator }
	// CloseMesh closes the mesh's channel.
	CloseMesh struct{}
	// StartCore opens the log and the channel of an epoch, and runs its Core.
	StartCore struct{ Epoch *format.Epoch }
	// RestartCore stops the Core, and runs another on the same log and channel, from a checkpoint.
	RestartCore struct{ Checkpoint consensus.Checkpoint }
	// StopCore stops the Core, and closes its log and its channel.
	StopCore struct{}
	// StartEarlyCore is StartCore for a second Core, which gets no actions.
	StartEarlyCore struct{ Epoch *format.Epoch }
	// StopEarlyCore is StopCore for that one.
	StopEarlyCore struct{}
	// PromoteEarlyCore makes the early Core the one that gets the actions, while there is no other.
	PromoteEarlyCore struct{}
	// RemoveLogs deletes any logs of the Cores of the epochs from First to Last.
	RemoveLogs struct{ First, Last uint64 }
)

func (Apply) isTask()            {}
func (OpenMesh) isTask()         {}
func (CloseMesh) isTask()        {}
func (StartCore) isTask()        {}
func (RestartCore) isTask()      {}
func (StopCore) isTask()         {}
func (StartEarlyCore) isTask()   {}
func (StopEarlyCore) isTask()    {}
func (PromoteEarlyCore) isTask() {}
func (RemoveLogs) isTask()       {}

// A TaskResult is what a task has led to.
type TaskResult struct {
	Err error
	// Outcome is set after an [Apply].
	Outcome applier.Outcome
	// Stopped and Started are the last status of the old Core and the first of the new, after a [RestartCore].
	Stopped, Started consensus.Status
}
