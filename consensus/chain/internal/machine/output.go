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
	// State is the applier's new state, which the node's users must be shown from now on.
	State *applier.State
	// Pool has what the clients that wait must be told, and the transactions to submit to sources.
	Pool pool.Output

	// Sends are the messages to send over the mesh.
	Sends []mesh.Send
	// Task is answered by [Machine.Done]. No other task follows until then.
	Task Task
	// Sign is a statement for the signer to sign. It is answered by [Machine.Signed], and no other statement follows
	// until then.
	Sign *crypto.Digest
	// Jobs may run concurrently with each other and with the task. Each peer has at most one job at a time.
	Jobs []Job
	// Feeds says which feeds to read from the sources.
	Feeds follow.Actions
	// Snapshots says what to ask the sources about snapshots.
	Snapshots join.Actions
	Core      CoreActions

	// Notes are for the log.
	Notes []Note
	// Wake is the latest time at which to call [Machine.Advance] again.
	Wake time.Time
}

// CoreActions are for the Core that is running. At most one action of each kind is under way. An action that is under
// way when the Core is stopped or restarted must not be answered afterwards.
type CoreActions struct {
	// Read is answered by [Machine.Committed] or [Machine.CommitsTrimmed].
	Read *CommitRequest
	// Propose is answered by [Machine.Proposed].
	Propose *ProposalBatch
	// Inspect is answered by [Machine.Inspected].
	Inspect bool
	// Release is to be passed to the Core's method Release. It is not answered.
	Release consensus.Index
}

// A CommitRequest asks for the commit that follows After, and waits for that commit if need be.
type CommitRequest struct {
	After consensus.Index
	// Measure also asks for the index of the Core's last commit, as it is before the request begins to wait.
	Measure bool
}

// A ProposalBatch is what the Core is to order.
type ProposalBatch struct {
	// Envelopes are ticks and evidence, which are already in their envelopes.
	Envelopes [][]byte
	// Transactions are the pool's transactions. The driver puts each into an envelope.
	Transactions []pool.Proposal
}

// A Note is a line for the log, with the arguments of [slog.Logger.Log].
type Note struct {
	Level   slog.Level
	Message string
	Args    []any
}

// A Task is slow work that must not run concurrently with another Task. It is one of the types below.
type Task interface{ isTask() }

type (
	// Apply has the applier carry out a command.
	Apply struct{ Command applier.Command }
	// OpenMesh closes the mesh's channel if it is open, and then opens it to the given peers.
	OpenMesh struct{ Peers []format.Validator }
	// CloseMesh closes the mesh's channel.
	CloseMesh struct{}
	// StartCore opens the log and the channel of an epoch, and runs its Core.
	StartCore struct{ Epoch *format.Epoch }
	// RestartCore stops the Core, and starts a new Core from a checkpoint, on the same log and channel.
	RestartCore struct{ Checkpoint consensus.Checkpoint }
	// StopCore stops the Core, and closes its log and its channel.
	StopCore struct{}
	// StartEarlyCore is like StartCore, but starts the early Core, which gets no [CoreActions].
	StartEarlyCore struct{ Epoch *format.Epoch }
	// StopEarlyCore is like StopCore, but stops the early Core.
	StopEarlyCore struct{}
	// PromoteEarlyCore makes the early Core the Core that gets the [CoreActions]. No other Core is running at that
	// time.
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
	// Stopped and Started are set after a [RestartCore]. They are the last status of the old Core and the first status
	// of the new Core.
	Stopped, Started consensus.Status
}
