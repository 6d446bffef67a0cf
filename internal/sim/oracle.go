package sim

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// oracle sees all that honest validators do, and checks it.
type oracle struct {
	*world
	transactions []*transaction // by the number in their first 8 bytes
	// order has each commit as the first validator delivered it.
	order []ordered
	// exposed is, by author, the highest round that it has sent a block of.
	exposed []dag.Round
	traffic traffic
	headers headers
	// schedule is the state of the leaders' schedule after the last commit.
	schedule []byte

	// goal is the commit that every running validator must reach.
	goal      wire.Index
	stable    bool
	unsettled int // transactions before this one are delivered or excused
	satisfied bool

	drawFrom dag.Round
}

type transaction struct {
	origin    *node
	submitted time.Duration
	// sent means that it is in a durable block, and so outlives a crash.
	sent bool
	// excused means that it may be lost, though never delivered twice.
	excused      bool
	index        wire.Index // of the commit that delivered it
	acknowledged bool
	handedBack   bool
	handedBackAt time.Duration
}

type ordered struct {
	summary wire.Summary
	digest  crypto.Digest
	blocks  []*dag.Block
	timed   []time.Duration // when its transactions after the warm-up were submitted
	// lastDelivered leaves out validators that are catching up, unless one was first.
	lastDelivered time.Duration
	// stake is that of the honest validators that have delivered it.
	stake dag.Stake
}

func newOracle(w *world) oracle {
	n := w.cast.Size()
	return oracle{
		world: w, exposed: make([]dag.Round, n),
		traffic: traffic{logged: make(map[dag.Ref]bool), made: make([]int64, n)},
		headers: headers{signed: make([]wire.Index, n)},
	}
}

func (o *oracle) length() wire.Index { return wire.Index(len(o.order)) }

func (o *oracle) newTransaction(origin *node) (*transaction, []byte) {
	data := make([]byte, max(o.Load.Size, 8))
	binary.BigEndian.PutUint64(data, uint64(len(o.transactions)))
	tx := &transaction{origin: origin, submitted: o.now}
	o.transactions = append(o.transactions, tx)
	return tx, data
}

// lookup returns the transaction that was submitted as data, or nil.
func (o *oracle) lookup(data []byte) *transaction {
	if len(data) != max(o.Load.Size, 8) || binary.BigEndian.Uint64(data) >= uint64(len(o.transactions)) {
		return nil
	}
	return o.transactions[binary.BigEndian.Uint64(data)]
}

func (o *oracle) signed(n *node, b *dag.Block) {
	if n.attack != nil {
		return
	}
	o.result.Signed[n.author]++
	if r := b.Ref().Round; r <= o.exposed[n.author] && !n.damaged {
		o.fail(ErrDoubleSign, "validator %d signed round %d after sending round %d", n.author, r, o.exposed[n.author])
	}
}

func (o *oracle) sent(n *node, p packet) {
	if p.err != nil {
		o.fail(ErrIntegrity, "validator %d sent what its peers reject: %v", n.author, p.err)
	}
	var blocks []*dag.Block
	switch m := p.message.(type) {
	case wire.Block:
		blocks = []*dag.Block{m.Block}
	case wire.Bundle:
		blocks = m.Blocks
	case wire.SignReply:
		if m.Index > o.length() || m.Digest != o.order[m.Index-1].digest {
			o.fail(ErrAgreement, "validator %d signed commit %d, which is not in the order", n.author, m.Index)
		}
	}
	for _, b := range blocks {
		if ref := b.Ref(); ref.Author == n.author && ref.Round > o.exposed[n.author] {
			o.exposed[n.author] = ref.Round
			for _, s := range o.spies {
				s.overhear(ref)
			}
			for data := range b.Transactions() {
				o.lookup(data).sent = true
			}
		}
	}
}

// crashed excuses what a crash may lose: the transactions not yet in a durable
// block, those about to be handed back, and after a loss of history all.
func (o *oracle) crashed(n *node, historyLost bool) {
	for _, tx := range o.transactions[o.unsettled:] {
		if tx.origin == n && (!tx.sent || historyLost || n.ended()) {
			tx.excused = true
		}
	}
}

func (o *oracle) delivered(n *node, c *wire.Commit, blocks []*dag.Block) {
	if c.Index != n.app.applied || c.Index > o.length()+1 {
		o.fail(ErrAgreement, "validator %d delivered commit %d in place of %d", n.author, c.Index, n.app.applied)
		return
	}
	if c.Index > o.length() {
		o.extend(c.Summary, blocks)
		o.followSchedule(c)
	}
	first := &o.order[c.Index-1]
	n.pulse.since = o.now
	if n.pulse.catchUp == nil {
		first.lastDelivered = o.now
	}
	sameBytes := func(a, b *dag.Block) bool { return bytes.Equal(a.Bytes(), b.Bytes()) } // no strategy signs a digest twice
	if c.Digest() != first.digest || !slices.EqualFunc(blocks, first.blocks, sameBytes) {
		o.fail(ErrAgreement, "commit %d has leader %v on validator %d, and %v on another",
			c.Index, c.Leader(), n.author, first.summary.Leader())
	}
	if !slices.Contains(o.Load.Exclude, n.author) {
		for _, submitted := range first.timed {
			o.result.Latency.Add(o.now-submitted, 1)
		}
	}
	o.signHeaders(n, c.Index)
	o.result.Digest = o.result.Digest*1099511628211 + binary.BigEndian.Uint64(c.Previous[:]) + uint64(o.now)
}

func (o *oracle) followSchedule(c *wire.Commit) {
	state, err := c.StateAfter(o.schedule)
	if err != nil {
		o.fail(ErrAgreement, "commit %d: %v", c.Index, err)
	}
	o.schedule = state
}

func (o *oracle) extend(s wire.Summary, blocks []*dag.Block) {
	if len(o.order) > 0 {
		if last := &o.order[len(o.order)-1].summary; s.Previous != last.Digest() || s.Time < last.Time {
			o.fail(ErrAgreement, "commit %d does not follow the one before", s.Index)
		}
	}
	commit := ordered{summary: s, digest: s.Digest(), blocks: blocks, lastDelivered: o.now}
	second := int(o.now / time.Second)
	o.result.Goodput = append(o.result.Goodput, make([]int, second+1-len(o.result.Goodput))...)
	for _, b := range blocks {
		author := o.nodes[b.Ref().Author]
		if author.attack != nil {
			continue // it may propose anything
		}
		for data := range b.Transactions() {
			tx := o.lookup(data)
			if tx == nil || tx.origin != author || tx.handedBack || tx.index != 0 && !author.damaged {
				o.fail(ErrIntegrity, "commit %d has transaction %x, which was not submitted or is already settled",
					s.Index, data[:min(8, len(data))])
				return
			}
			o.checkTimeLag(tx, &s)
			o.result.Goodput[second]++
			tx.index = s.Index
			if tx.submitted >= o.Load.Warmup {
				commit.timed = append(commit.timed, tx.submitted)
			}
		}
	}
	o.order = append(o.order, commit)
}

func (o *oracle) checkTimeLag(tx *transaction, s *wire.Summary) {
	if o.MaxTimeLag == 0 {
		return
	}
	// Clocks run evenly, so they have differed most at the start or now.
	lag := tx.origin.clockAt(tx.submitted).Sub(time.Unix(0, int64(s.Time)))
	skew := max(o.skew(0), o.skew(o.now))
	if lag > o.MaxTimeLag+skew {
		o.fail(ErrTimeLag, "commit %d is dated %v before a submission to validator %d, and clocks differ by %v",
			s.Index, lag, tx.origin.author, skew)
	}
}

// skew returns the greatest difference between honest clocks at t.
func (o *oracle) skew(t time.Duration) time.Duration {
	var clocks []time.Time
	for _, n := range o.honest() {
		clocks = append(clocks, n.clockAt(t))
	}
	return slices.MaxFunc(clocks, time.Time.Compare).Sub(slices.MinFunc(clocks, time.Time.Compare))
}

func (o *oracle) acknowledged(tx *transaction, index wire.Index) {
	if tx.index != index || tx.acknowledged {
		o.fail(ErrIntegrity, "a transaction of commit %d was acknowledged with %d, or twice", tx.index, index)
	}
	tx.acknowledged = true
}

func (o *oracle) handedBack(leftovers []engine.Leftover) {
	for _, l := range leftovers {
		tx := o.lookup(l.Transaction)
		twice := tx.handedBack && !tx.origin.forgot(tx.handedBackAt)
		if tx.index != 0 && !tx.origin.damaged || twice || l.Ticket != 0 && tx.origin.app.tickets[l.Ticket-1] != tx {
			o.fail(ErrIntegrity, "transaction %x was handed back though committed, twice, or with another's ticket", l.Transaction[:8])
		}
		tx.handedBack = true
		tx.handedBackAt = o.now
		o.result.Leftovers++
	}
}

func (o *oracle) certified(c wire.Certificate) {
	o.result.Certificates++
	if _, err := wire.VerifyCertificate(o.cast.Committee, c.Encode()); err != nil || c.Index > o.length() ||
		c.Digest != o.order[c.Index-1].digest {
		o.fail(ErrAgreement, "the certificate of commit %d is not of the order; verifying gives %v", c.Index, err)
	}
}

// stabilize gives every validator something to commit, whatever the load.
func (o *oracle) stabilize() {
	o.stable = true
	o.goal = o.length() + 1
	for _, n := range o.honest() {
		if !slices.Contains(o.Load.Exclude, n.author) {
			n.submit()
		}
	}
}

// judge ends the run once nothing more is owed, or the bound has passed.
func (o *oracle) judge() {
	if !o.stable || o.now < o.Load.Until {
		return
	}
	owed := o.owed()
	o.satisfied = owed == ""
	if !o.satisfied && o.now > max(o.Stable, o.Load.Until)+o.Bound {
		for _, n := range o.honest() {
			if n.engine != nil {
				s := n.engine.Status()
				owed += fmt.Sprintf("\n\tvalidator %d: %s, signed %d, highest %d, committed %d",
					n.author, s.State, s.Round, s.Highest, s.Committed)
			}
		}
		o.fail(ErrLiveness, "%s", owed)
	}
}

// promised reports whether validity covers tx.
func (o *oracle) promised(tx *transaction) bool {
	return !tx.excused && !tx.handedBack && tx.origin.engine != nil && !o.MayStarve
}

func (o *oracle) owed() string {
	for ; o.unsettled < len(o.transactions); o.unsettled++ {
		tx := o.transactions[o.unsettled]
		if tx.index == 0 && o.promised(tx) {
			return fmt.Sprintf("transaction %d of validator %d is not delivered", o.unsettled, tx.origin.author)
		}
		o.goal = max(o.goal, tx.index)
	}
	if o.EndAt != 0 {
		o.goal = min(o.goal, o.EndAt)
	}
	for _, n := range o.honest() {
		if n.engine != nil && (n.app.applied < o.goal || len(n.app.wanted) > 0 || n.ended() && !n.progress.Ended) {
			return fmt.Sprintf("validator %d is at commit %d of %d, and lacks %d certificates",
				n.author, n.app.applied, o.goal, len(n.app.wanted))
		}
	}
	return ""
}

func (o *oracle) draw(out *engine.Output) {
	if o.now < o.Load.Warmup {
		return
	}
	picture := &o.result.Picture
	within := func(r dag.Round) bool { return r >= o.drawFrom && r < o.drawFrom+o.Draw }
	if o.drawFrom == 0 {
		o.drawFrom = o.nodes[0].engine.Status().Highest + 1
	}
	for _, e := range out.Entries {
		if b, ok := e.Record.(wire.Block); ok && within(b.Ref().Round) {
			picture.Blocks = append(picture.Blocks, b.Block)
		}
	}
	for _, d := range out.Decisions {
		if within(d.Slot.Round) {
			picture.Decisions = append(picture.Decisions, d)
		}
	}
}
