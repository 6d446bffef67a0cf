package format

import (
	"container/heap"
	"math/bits"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Ledger tells [Draft.Choose] what it needs to know of the application's state after the previous block.
type Ledger interface {
	// Describe returns a transaction's traits, or false if the application cannot describe the transaction. Such a
	// transaction is left out of every block.
	Describe(tx []byte) (Traits, bool)
	NextSequence(sender string) (Sequence, error)
}

// A Choice is the transactions of a block, in its order.
type Choice struct {
	Transactions []Transaction
	IDs          []crypto.Digest
	// Weights has, by author, the weight that each proposer was charged.
	Weights []Weight
	// Senders lists once each the senders of the candidates that had a chance to be picked, whether or not they were.
	Senders []string
	// Debts are the proposers' debts after the block.
	Debts []WeightDebt
}

// A WeightDebt is weight that a proposer has used in advance of its shares of later blocks.
type WeightDebt struct {
	Author dag.Author
	Weight Weight
}

// Choose picks the transactions of a block of the second format from its candidates.
//
// A candidate is left out if it is in the window or already in the block, if it does not have its sender's next
// sequence number, or if it does not fit. Being left out changes nothing, so the same bytes can be proposed again. A
// faulty proposer therefore does no harm by copying another's transaction, whether it proposes the copy too early or
// behind more transactions than fit.
//
// Each proposer has a queue of its own candidates. The next candidate to be picked is the one that leaves its proposer
// with the least weight in the block, so each proposer gets an equal share before any gets more.
//
// By that rule alone, a transaction that outweighs a share could wait for ever. Therefore one proposer in each block
// has the first pick, whatever the transaction weighs. The weight that it takes beyond its share in this way is a debt,
// which comes off its shares of the next blocks.
func (d *Draft) Choose(after Place, window *Window, ledger Ledger) (Choice, error) {
	c := newChooser(d, after.Debts)
	if err := c.enqueue(d, window, ledger); err != nil {
		return Choice{}, err
	}
	first := &c.queues[firstPick(d.Height, len(c.queues))]
	crowded := c.demand > c.room
	for i := 0; crowded && i < len(c.queues); i++ {
		q := &c.queues[i]
		q.sort(c.share, q == first && q.debt == 0)
	}
	// The first pick is not spent on a candidate that is out of sequence.
	for first.debt == 0 && first.first() != nil && len(c.choice.IDs) == 0 {
		c.pick(first)
	}
	borrowed := first.spent

	for i := range c.queues {
		c.schedule(&c.queues[i])
	}
	for len(c.turns) > 0 {
		q := c.turns[0]
		c.pick(q)
		c.schedule(q)
	}

	if crowded {
		first.debt += borrowed
	}
	for author, q := range c.queues {
		c.choice.Weights = append(c.choice.Weights, q.spent)
		if q.debt > c.share {
			c.choice.Debts = append(c.choice.Debts, WeightDebt{Author: dag.Author(author), Weight: q.debt - c.share})
		}
	}
	return c.choice, nil
}

// firstPick returns the proposer that has the first pick at a height. From one height to the next, the turn moves on by
// the golden ratio of the committee's size. Each validator thus gets the first pick about once in as many blocks as
// there are validators, even if it proposes only in every second or third block.
func firstPick(height Height, validators int) dag.Author {
	const goldenRatio = 0x9e3779b97f4a7c15 // This is 2⁶⁴ divided by the golden ratio.
	author, _ := bits.Mul64(uint64(height)*goldenRatio, uint64(validators))
	return dag.Author(author)
}

// A contender is a transaction that may get into the block. All copies of a transaction share one contender.
type contender struct {
	// Candidate is the copy that was ordered first. The block names its proposer, so copying earns no fee.
	*Candidate
	weight   Weight
	sequence Sequence
	// sender is nil if the transaction has no sender.
	sender *sender
	picked bool
}

type sender struct {
	next Sequence
	// early has, by sequence number, the copies that have left their queues to wait for the sender's previous
	// transaction.
	early map[Sequence][]copyOf
}

// A copyOf is a contender together with the queue of one validator that has proposed it.
type copyOf struct {
	*contender
	queue *queue
}

type chooser struct {
	choice Choice
	// room is the weight that the block can still take, and share is the weight that each proposer can count on.
	room, share Weight
	// demand is the weight of all contenders. It stops growing once it exceeds the room.
	demand  Weight
	queues  []queue
	turns   turns
	senders map[string]*sender
}

func newChooser(d *Draft, debts []WeightDebt) *chooser {
	e := d.after.Epoch
	c := &chooser{room: e.Rules.BlockWeight(), share: e.WeightShare(), queues: make([]queue, len(e.Validators))}
	first := int(firstPick(d.Height, len(c.queues)))
	for i := range c.queues {
		c.queues[i] = queue{rank: (i - first + len(c.queues)) % len(c.queues), turn: -1}
	}
	for _, debt := range debts {
		if int(debt.Author) < len(c.queues) {
			c.queues[debt.Author].debt = debt.Weight
		}
	}
	c.senders = make(map[string]*sender, len(d.Candidates)/2)
	most := min(Weight(len(d.Candidates)), 2*e.Rules.blockTransactions())
	c.choice.Transactions = make([]Transaction, 0, most)
	c.choice.IDs = make([]crypto.Digest, 0, most)
	return c
}

// enqueue puts each candidate into its proposer's queue, unless it is in the window, is stale, or has no chance.
func (c *chooser) enqueue(d *Draft, window *Window, ledger Ledger) error {
	rules := d.after.Epoch.Rules
	contenders := make([]contender, len(d.Candidates))
	known := make(map[shortID]*contender, len(d.Candidates))
	for i, repeats := range window.repeats(d.Candidates) {
		candidate := &d.Candidates[i]
		if repeats || rules.Stale(candidate.Stamp, d.Height) {
			continue
		}
		t := known[shorten(candidate.ID())]
		if t == nil {
			t = &contenders[i]
			hasChance, err := c.describe(t, candidate, rules, ledger)
			if err != nil {
				return err
			}
			if !hasChance {
				continue
			}
			known[shorten(candidate.ID())] = t
		}
		q := &c.queues[candidate.Proposer]
		q.rest = append(q.rest, t)
		q.priorities = append(q.priorities, candidate.Priority)
	}
	return nil
}

// describe fills in t as the contender of a candidate, and reports whether the candidate has a chance. It has none if
// the application cannot describe it, or if it outweighs a whole block.
func (c *chooser) describe(t *contender, candidate *Candidate, rules *Rules, ledger Ledger) (_ bool, err error) {
	traits, described := ledger.Describe(candidate.Data)
	*t = contender{Candidate: candidate, weight: rules.Weigh(traits.Weight), sequence: traits.Sequence}
	if !described || t.weight > c.room {
		return false, nil
	}
	c.demand = min(c.demand+t.weight, c.room+1)
	t.sender = c.senders[traits.Sender]
	if t.sender == nil && traits.Sender != "" {
		t.sender = new(sender)
		t.sender.next, err = ledger.NextSequence(traits.Sender)
		c.senders[traits.Sender] = t.sender
		c.choice.Senders = append(c.choice.Senders, traits.Sender)
	}
	return true, err
}

// pick removes the first contender of a queue, if there is one. The contender is put into the block, set aside until
// its sender's previous transaction is there, or dropped.
func (c *chooser) pick(q *queue) {
	t := q.first()
	switch {
	case t == nil:
	case t.picked || (t.sender != nil && t.sequence < t.sender.next):
		q.pop()
	case t.sender != nil && t.sequence > t.sender.next:
		q.pop()
		t.sender.wait(copyOf{t, q})
	case t.weight > c.room:
		q.pop()
	default:
		q.pop()
		c.take(q, t)
	}
}

func (s *sender) wait(t copyOf) {
	if s.early == nil {
		s.early = make(map[Sequence][]copyOf)
	}
	s.early[t.sequence] = append(s.early[t.sequence], t)
}

// take puts a contender into the block. The copies of its sender's next transaction, which have waited for it, return
// to their queues.
func (c *chooser) take(q *queue, t *contender) {
	t.picked = true
	q.spent += t.weight
	c.room -= t.weight
	c.choice.Transactions = append(c.choice.Transactions, t.Transaction)
	c.choice.IDs = append(c.choice.IDs, t.ID())
	if t.sender == nil {
		return
	}
	t.sender.next++
	for _, waiting := range t.sender.early[t.sender.next] {
		waiting.queue.returned = append(waiting.queue.returned, waiting.contender)
		c.schedule(waiting.queue)
	}
	delete(t.sender.early, t.sender.next)
}

// schedule gives a queue its place among the turns, after its first contender or its spending has changed.
func (c *chooser) schedule(q *queue) {
	t := q.first()
	if t != nil {
		// The other proposers divide among them the weight that a debtor gives up. If the debt counted only once, and
		// not once for each proposer, the debtor would get a part of that weight too.
		q.finish = q.debt*Weight(len(c.queues)) + q.spent + t.weight
	}
	switch {
	case t != nil && q.turn < 0:
		heap.Push(&c.turns, q)
	case t != nil:
		heap.Fix(&c.turns, q.turn)
	case q.turn >= 0:
		heap.Remove(&c.turns, q.turn)
	}
}
