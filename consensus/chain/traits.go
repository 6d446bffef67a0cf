package chain

import (
	"context"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

// A Weight is an amount of work, in a unit that the application chooses, such as gas.
type Weight uint64

// A Sequence numbers the transactions of one sender, without gaps. Many chains call it a nonce.
type Sequence uint64

// A Priority ranks the transactions that wait in one node's pool. The highest goes first. The priorities of different
// validators are never compared, since each validator has an equal share of a block.
type Priority int64

// Traits are what a node needs to know of a transaction to give it a place in a block.
type Traits struct {
	// Weight is the work that the transaction causes, and counts against [Genesis.MaxBlockWeight]. A very small
	// weight is rounded up, to at least 1, so that a block has no more transactions than [Genesis.Window] allows.
	Weight Weight
	// Sender names the account that has signed the transaction, in any bytes. If it is empty, the transaction has no Sequence.
	Sender string
	// Sequence is the transaction's number among those of its sender.
	Sequence Sequence
}

// A Describer is an [Application] whose transactions have weights, or sequence numbers (nonces).
//
// With [Format2], Apply gets a sender's transactions in the order of their numbers, from NextSequence on and without
// a gap, whatever faulty validators do. For that, the application must keep two rules:
//   - [Config.Check] refuses a transaction that its sender has not signed.
//   - Apply uses up the number of each transaction that it gets, even if the transaction fails.
//
// With [Format1] the numbers only order each node's own pool, so Apply must check them itself.
//
// A transaction waits in the pool while a number before its own is missing. It is dropped once its sender has made no
// progress for a minute, so a sender should give all its transactions to one node. A transaction replaces another of
// the same sender and number if its priority is higher, unless the other is already being ordered.
type Describer interface {
	// Describe reads the traits of a transaction that has passed [Config.Check]. The traits must depend on the bytes
	// alone, since all validators must find the same. Describe must neither keep nor change tx.
	Describe(tx []byte) Traits

	// NextSequence returns the number that a sender's next transaction must have, after the last block that was
	// applied. The sender is one that Describe has named. Like a [Result], the number must depend on nothing but the
	// blocks. An error stops the node.
	NextSequence(ctx context.Context, sender string) (Sequence, error)
}

// An Admitter is an [Application] that chooses which transactions its node accepts, and which go first. When the pool
// is full, a transaction with a higher priority evicts the one with the lowest.
type Admitter interface {
	// Admit judges a transaction that has passed [Config.Check], and returns its priority, which is usually its fee
	// for each unit of weight. It is called when the transaction arrives, and again after later blocks while the
	// transaction waits. An error refuses or drops the transaction, and its text is shown to the client. Admit must
	// change no state, and must neither keep nor change tx.
	//
	// Admit sees the state after the node's last block. So it does not know of the sender's other waiting
	// transactions, and a node that is far behind may refuse a good one. Nodes need not agree on the answer, and a
	// faulty validator may skip the call, so Apply must check again whatever matters.
	Admit(ctx context.Context, tx []byte) (Priority, error)
}

// describer is a Describer as the node's inner packages see it. Anyone can choose the bytes that it reads, so a panic stops nothing.
type describer struct{ outer Describer }

func (d describer) Describe(tx []byte) (inner format.Traits, err error) {
	err = lifecycle.Guard("Describe", func() error {
		traits := d.outer.Describe(tx)
		inner = format.Traits{Weight: format.Weight(traits.Weight), Sender: traits.Sender, Sequence: format.Sequence(traits.Sequence)}
		return nil
	})
	return inner, err
}

func (d describer) NextSequence(ctx context.Context, sender string) (format.Sequence, error) {
	next, err := d.outer.NextSequence(ctx, sender)
	return format.Sequence(next), err
}

// admitter is the same for an Admitter.
type admitter struct{ outer Admitter }

func (a admitter) Admit(ctx context.Context, tx []byte) (format.Priority, error) {
	var priority Priority
	err := lifecycle.Guard("Admit", func() (err error) {
		priority, err = a.outer.Admit(ctx, tx)
		return err
	})
	return format.Priority(priority), err
}
