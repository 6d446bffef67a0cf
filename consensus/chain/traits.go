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

// A Priority ranks the transactions that wait for a block. The highest goes first.
type Priority int64

// Traits are what a chain needs to know of a transaction to place it.
type Traits struct {
	// Weight counts against [Genesis.MaxBlockWeight]. It counts as at least 1, and as so much that a block
	// has no more transactions than [Genesis.Window] allows.
	Weight Weight
	// Sender names the account that has signed the transaction, in any bytes. If it is empty, the transaction has no Sequence.
	Sender   string
	Sequence Sequence
}

// A Describer is an [Application] whose transactions have weights, or senders who number them.
//
// With [Format2], Apply gets a sender's transactions in the order of their numbers, from NextSequence on and
// without a gap, whatever faulty validators do. For that the application keeps two rules.
// [Config.Check] refuses a transaction that its sender has not signed. And Apply uses up the number of each
// transaction that it gets, also of one that fails. With [Format1] the numbers only order each node's own
// pool, and Apply must check them itself.
//
// A transaction waits while a number before its own is missing, until its sender has stood still for a minute. One with a
// higher priority replaces another of its sender and number, unless that is already being ordered.
type Describer interface {
	// Describe reads the traits of a transaction that has passed [Config.Check]. They depend on its bytes
	// alone, since all validators must find the same. It neither keeps nor changes tx.
	Describe(tx []byte) Traits

	// NextSequence returns the number that the next transaction must have of a sender that Describe has named, after
	// the last block that was applied. Like a [Result], it depends on nothing but the blocks. An error stops the node.
	NextSequence(ctx context.Context, sender string) (Sequence, error)
}

// An Admitter is an [Application] that chooses which transactions its node takes, and which go first.
type Admitter interface {
	// Admit judges a transaction that has passed [Config.Check], against the state after the last block that was
	// applied. It is called when the transaction comes, and again after later blocks while it waits. An error refuses or drops the
	// transaction, and its text is shown to the client. Admit changes no state, and neither keeps nor changes tx.
	//
	// Nodes need not agree on this, and a faulty validator may skip it. So Apply checks again whatever matters.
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
