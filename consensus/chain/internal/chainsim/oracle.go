package chainsim

import (
	"errors"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// The error of a world wraps one of these.
var (
	// These are found in agreement.go.
	ErrAgreement  = errors.New("honest hosts have different blocks or headers")
	ErrDoubleVote = errors.New("an honest validator voted for two headers of one height")
	ErrTwins      = errors.New("an honest validator sent two blocks for one round")
	ErrLeakedLog  = errors.New("a host kept the log of an epoch that it had left")
	ErrDurability = errors.New("a host lost a header that it had shown")

	// This is found in succession.go.
	ErrSuccession = errors.New("the validators or the settings are not those that the application's results call for")

	// These are found in ledger.go.
	ErrRepeated   = errors.New("a transaction is in the chain twice")
	ErrSequence   = errors.New("a sender's transaction was applied out of sequence")
	ErrOrder      = errors.New("a stream was applied out of order")
	ErrOverweight = errors.New("a block is over its weight")

	// These are found in claims.go, reasons.go, receipts.go and progress.go, in that order.
	ErrFate     = errors.New("a transaction has another fate than its host has said")
	ErrGivenUp  = errors.New("a transaction was dropped without need")
	ErrReceipt  = errors.New("a receipt is wrong")
	ErrProgress = errors.New("something that was due took too long")

	// These are the hosts' own findings.
	ErrInvariant = errors.New("an invariant of the machine is broken")
	ErrHalted    = errors.New("an honest host stopped")
)

// checkInterval is the time between two checks of progress, and two samples of receipts. The other checks run at each event.
const checkInterval = 100 * time.Millisecond

// Counts tell what a run has reached.
type Counts struct {
	Blocks, Epochs, Transactions, Evidence int
	// These count the blocks after which a change of validators waits, the settings change, and the format changes.
	Postponed, Amendments, Upgrades int
	// Stops are the orderly ones. HandedOn counts the transactions that a validator has adopted from a peer.
	Crashes, Stops, Checkpoints, Snapshots, HandedOn, EarlyCores int
	// Restores counts the snapshots, true or false, that nodes have given to their applications.
	Restores int
	// Overdue counts the times that an honest host has sent a transaction another way.
	Overdue int
	// These count the transactions that honest hosts have dropped, by the reason.
	Replaced, Outbid, Outdated, Evicted, Refused, Misfits, TimedOut, LostTrack int
	Traffic
}

// Counts returns those so far.
func (w *World) Counts() Counts { return w.oracle.counts }

// An oracle sees all that honest hosts do, and checks it. It follows each transaction by a model that shares no code with the pool.
type oracle struct {
	world *World
	// hashes and results are those of the blocks that any has applied. signedAt is when any first showed
	// each header. All are by height, from 0.
	hashes   []crypto.Digest
	results  []format.Result
	signedAt []time.Duration
	// terms has, also by height, what must hold for the next block.
	terms []term
	// upgradedAfter is the last block of the first format, once one of the second is to follow. Up to it, a copy settles nothing.
	upgradedAfter format.Height
	// epoch is the one after the newest header.
	epoch *format.Epoch
	votes map[voteKey]crypto.Digest
	// rounds has the blocks of the DAGs that any host has received.
	rounds map[roundKey]crypto.Digest

	ledger ledger
	// transactions are those that any host has had, and all has them oldest first.
	transactions map[crypto.Digest]*transaction
	all          []*transaction
	// sampled counts the receipts that were sampled.
	sampled int
	// waiting are the claims that may still be owed a signed block, oldest first.
	waiting []*claim
	// calmSince is when progress was last impossible.
	calmSince time.Duration
	counts    Counts
}

func newOracle(w *World) oracle {
	return oracle{
		world:        w,
		hashes:       make([]crypto.Digest, 1),
		results:      make([]format.Result, 1),
		signedAt:     make([]time.Duration, 1),
		terms:        []term{firstTerm(w.rules.Genesis)},
		epoch:        w.rules.First,
		votes:        make(map[voteKey]crypto.Digest),
		rounds:       make(map[roundKey]crypto.Digest),
		ledger:       newLedger(),
		transactions: make(map[crypto.Digest]*transaction),
	}
}

// dropsCopies reports whether the chain promises to apply equal bytes once, and a sender's in order.
func (o *oracle) dropsCopies() bool { return o.epoch.Rules.Format == format.Format2 }

// dropsCopiesOf reports whether that promise covers a transaction. No window has the blocks of the first format.
func (o *oracle) dropsCopiesOf(t *transaction) bool {
	first := o.ledger.firstHeight(t.name)
	return o.dropsCopies() && (first == 0 || first > o.upgradedAfter)
}
