package pool

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A rig is a pool of host 0, with just enough of an application and a chain around it.
type rig struct {
	*Pool
	t      testing.TB
	random *rand.Rand
	now    time.Time
	next   map[string]format.Sequence
	// known has what was ever admitted, by its bytes.
	known map[string]applier.Admission
}

func newRig(t testing.TB, seed uint64, version format.Format, bytes int) *rig {
	g := chaintest.Genesis(6)
	g.Format = version
	if version == format.Format2 {
		g.MaxBlockWeight = 6000
	}
	r := &rig{
		t:      t,
		random: rand.New(rand.NewPCG(seed, 1)),
		now:    time.Unix(1e9, 0),
		next:   make(map[string]format.Sequence),
		known:  make(map[string]applier.Admission),
	}
	rules := chaintest.Rules(t, g)
	network := mesh.New(r.random)
	network.Open(chaintest.Validators(1, 2, 3, 4, 5, 6))
	r.Pool = New(Config{Rules: rules, Self: chaintest.Key(0), Mesh: network, Sources: 3, Bytes: bytes, Admits: true, Random: r.random})
	_, err := r.Restore(r.now, nil, &applier.State{Signed: rules.Start()}, nil)
	require.NoError(t, err)
	return r
}

func (r *rig) admission(sender string, sequence format.Sequence, priority format.Priority, weight format.Weight, size int) applier.Admission {
	data := fmt.Sprintf("%-*s", size, fmt.Sprint(sender, " ", sequence, " ", priority, " ", weight))
	return applier.Admission{
		Data:    data,
		ID:      format.ID([]byte(data)),
		Traits:  format.Traits{Weight: weight, Sender: sender, Sequence: sequence},
		Verdict: applier.Verdict{Priority: priority, Next: r.next[sender]},
	}
}

// block returns the next, which has those of some transactions that are their senders' next.
func (r *rig) block(admissions []applier.Admission) *applier.Applied {
	self, _ := r.epoch.Committee.Author(r.config.Self)
	b := &applier.Applied{Block: &format.Block{Head: format.Head{Height: r.height + 1}, Validators: r.epoch.Validators}}
	if r.dropsCopies() {
		b.Weights = make([]format.Weight, len(b.Validators))
	}
	for _, a := range admissions {
		if a.Sender != "" && a.Sequence != r.next[a.Sender] {
			continue
		}
		b.Transactions = append(b.Transactions, format.Transaction{Proposer: self, Data: []byte(a.Data)})
		b.IDs = append(b.IDs, a.ID)
		if a.Sender != "" {
			r.next[a.Sender]++
			b.Accounts = append(b.Accounts, applier.Account{Sender: a.Sender, Next: r.next[a.Sender]})
		}
	}
	return b
}

// recheck answers the rechecks that are due.
func (r *rig) recheck(judge func(applier.Admission) applier.Verdict) {
	for _, next := range []func() applier.Command{r.UrgentRecheck, r.Recheck} {
		for command := next(); command != nil; command = next() {
			var verdicts []applier.Verdict
			for _, a := range command.(applier.Recheck).Transactions {
				verdict := judge(a)
				verdict.Next = r.next[a.Sender]
				verdicts = append(verdicts, verdict)
			}
			r.Rechecked(r.now, verdicts)
		}
	}
}

// A monkey does to a pool whatever its driver may, in any order.
type monkey struct {
	*rig
	// open are the entries that were accepted, and have not been reported as ended.
	open        map[*Entry]bool
	forwarding  []*Entry
	submissions []*Submission
	// underWay is what a block may have.
	underWay []applier.Admission
}

func (m *monkey) draw() applier.Admission {
	sender := []string{"", "a", "b", "c", "d", "e", "f", "g"}[m.random.IntN(8)]
	sequence := m.next[sender] + format.Sequence(m.random.IntN(6))
	a := m.admission(sender, sequence, format.Priority(m.random.IntN(4)), format.Weight(m.random.IntN(2)*1500), 20+m.random.IntN(2)*100)
	m.known[a.Data] = a
	return a
}

func (m *monkey) add() {
	a := m.draw()
	ranks := make(map[*Entry]format.Priority)
	for e := range m.entries.all() {
		if !e.early && e.traits.Sender != a.Sender {
			ranks[e] = e.effectivePriority
		}
	}
	e, err := m.Add(m.now, a)
	for other, effectivePriority := range ranks {
		require.False(m.t, other.Ended() && effectivePriority >= a.Priority, "one of rank %d has made room for priority %d", effectivePriority, a.Priority)
	}
	if err != nil {
		require.True(m.t, errors.Is(err, consensus.ErrQueueFull) || errors.Is(err, consensus.ErrInvalidTransaction))
		return
	}
	m.open[e] = true
	if e.Forwarding() {
		m.forwarding = append(m.forwarding, e)
	}
}

func (m *monkey) answerOffer() {
	if len(m.forwarding) == 0 {
		return
	}
	e := m.forwarding[0]
	m.forwarding = m.forwarding[1:]
	if m.random.IntN(4) == 0 {
		m.Withdraw(m.now, e, consensus.ErrQueueFull)
		return
	}
	if !e.Ended() {
		m.underWay = append(m.underWay, m.known[e.data])
	}
	m.Taken(m.now, e, m.random.IntN(3))
}

func (m *monkey) step() {
	var wake alarm.Alarm
	m.now = m.now.Add(time.Duration(m.random.ExpFloat64() * m.random.ExpFloat64() * float64(2*time.Second)))
	m.Expire(m.now, &wake)
	m.Watch(m.now, ChainProgress{CaughtUp: true, HeardAt: slices.Repeat([]time.Time{m.now}, 3)}, &wake)
	for _, submission := range m.submissions {
		m.Forwarded(m.now, submission, []error{nil, nil, consensus.ErrQueueFull, consensus.ErrInvalidTransaction, chaintest.ErrCrash}[m.random.IntN(5)])
	}
	m.submissions = nil
	if m.validates {
		txs := m.NextProposals(m.now, &wake)
		for _, tx := range txs {
			m.underWay = append(m.underWay, m.known[tx.Data])
		}
	}
}

func (m *monkey) deliver() {
	count := m.random.IntN(len(m.underWay) + 1)
	m.Delivered(m.now, m.block(append(slices.Clone(m.underWay[:count]), m.draw())))
	m.underWay = m.underWay[count:]
	m.recheck(func(applier.Admission) applier.Verdict {
		if m.random.IntN(20) == 0 {
			return applier.Verdict{Refusal: errors.New("no funds")}
		}
		return applier.Verdict{Priority: format.Priority(m.random.IntN(4))}
	})
}

func (m *monkey) changeEpoch() {
	e, err := m.rules.Epoch(m.epoch.Number+1, chaintest.Validators(m.random.IntN(2)*6, 1, 2, 3, 4, 5), m.rules.ID)
	require.NoError(m.t, err)
	m.Enter(m.now, e)
}

func (m *monkey) changeSettings() {
	g := chaintest.Genesis(6)
	g.Params.MaxTransactionBytes = []int{100, 1000}[m.random.IntN(2)]
	if m.dropsCopies() || m.random.IntN(4) == 0 {
		g.Format = format.Format2
		g.MaxBlockWeight = []format.Weight{0, 1000, 6000}[m.random.IntN(3)]
	}
	m.Enter(m.now, m.epochUnder(g, m.random.IntN(2)*6, 1, 2, 3, 4, 5))
}

// restart requires that the next run has the same transactions, in the same order.
func (m *monkey) restart() {
	list := func() (all []string) {
		for e := range m.entries.all() {
			if !e.Forwarding() {
				all = append(all, e.data)
			}
		}
		return all
	}
	before := list()
	records := m.Save(m.now, 0)
	state := &applier.State{Signed: format.Place{Height: m.height, Epoch: m.epoch}}
	*m = monkey{rig: m.rig, open: make(map[*Entry]bool)}
	m.Pool = New(m.config)
	_, err := m.Restore(m.now, records, state, nil)
	require.NoError(m.t, err)
	require.Equal(m.t, before, list())
}

func TestThePoolKeepsItsInvariantsWhateverHappens(t *testing.T) {
	for seed := range uint64(60) {
		m := &monkey{rig: newRig(t, seed, format.Format(seed%2), 2<<10), open: make(map[*Entry]bool)}
		adopt := func() {
			if m.validates {
				m.Adopt(m.now, chaintest.Key(5+m.random.IntN(2)), m.draw())
			}
		}
		recall := func() { m.RequeueProposed(m.now) }
		often := []func(){m.add, m.add, m.add, m.add, m.answerOffer, m.answerOffer, m.answerOffer, m.step}
		seldom := []func(){m.deliver, m.deliver, m.deliver, m.deliver, adopt, adopt, recall, m.changeEpoch, m.changeSettings, m.restart}
		for step := range 1500 {
			acts := often
			if m.random.IntN(8) == 0 {
				acts = seldom
			}
			acts[m.random.IntN(len(acts))]()
			require.NoError(t, m.Check(), "seed %d, step %d", seed, step)
			out := m.Flush()
			m.submissions = append(m.submissions, out.Submissions...)
			for _, e := range out.Ended {
				require.True(t, e.Height > 0 || e.Err != nil, "seed %d, step %d", seed, step)
				delete(m.open, e)
			}
			for e := range m.open {
				require.False(t, e.Ended(), "seed %d, step %d: nobody was told", seed, step)
			}
		}
	}
}

// Each has all that came before it looked at again, and none of them ever has to pay.
func TestFewEarlyTransactionsOfOneSenderWait(t *testing.T) {
	r := newRig(t, 1, format.Format2, tuning.PoolBytes)
	add := func(sequence format.Sequence) error {
		_, err := r.Add(r.now, r.admission("a", sequence, 1, 1, 20))
		return err
	}
	for i := range format.Sequence(tuning.EarlyPerSender) {
		require.NoError(t, add(10_000-i))
	}
	require.ErrorIs(t, add(1), consensus.ErrQueueFull)
	require.NoError(t, add(0))
	require.NoError(t, add(1))
}

// Otherwise a block that has no room for all would sort the second ahead of the first, and give the first pick to neither.
func TestASendersLaterTransactionIsLabelledNoHigherThanItsEarlier(t *testing.T) {
	r := newRig(t, 1, format.Format2, tuning.PoolBytes)
	for sequence, priority := range []format.Priority{10, 20} {
		_, err := r.Add(r.now, r.admission("a", format.Sequence(sequence), priority, 2000, 20))
		require.NoError(t, err)
	}
	txs := r.NextProposals(r.now, new(alarm.Alarm))
	require.Len(t, txs, 2)
	require.Equal(t, txs[0].Label, txs[1].Label)
}

func FuzzRestore(f *testing.F) {
	for _, version := range []format.Format{format.Format1, format.Format2} {
		m := &monkey{rig: newRig(f, 1, version, 2<<10), open: make(map[*Entry]bool)}
		for range 3 {
			m.add()
			m.step()
			m.add()
		}
		records := m.Save(m.now, 7)
		f.Add(version == format.Format2, records[0], records[1])
	}
	f.Fuzz(func(t *testing.T, second bool, head, entries []byte) {
		version := format.Format1
		if second {
			version = format.Format2
		}
		r := newRig(t, 1, version, 2<<10)
		_, err := r.Restore(r.now, [][]byte{head, entries}, &applier.State{Signed: r.rules.Start()}, nil)
		if err == nil {
			r.Watch(r.now.Add(time.Hour), ChainProgress{CaughtUp: true, HeardAt: slices.Repeat([]time.Time{r.now.Add(time.Hour)}, 3)}, new(alarm.Alarm))
			require.NoError(t, r.Check())
		}
	})
}

// BenchmarkPool keeps a number of transactions of 152 bytes waiting, four from each sender, with random fees. One operation is one
// more transaction. It is either handed to the Core and delivered, in blocks of 1,000 with their rechecks, or it evicts another.
func BenchmarkPool(b *testing.B) {
	const size, perSender, perBlock = 152, 4, 1000
	for _, waiting := range []int{10_000, 100_000} {
		for _, fate := range []string{"delivered", "evicting"} {
			b.Run(fmt.Sprintf("waiting=%d/%s", waiting, fate), func(b *testing.B) {
				r := newRig(b, 1, format.Format2, (waiting+perBlock)*format.Cost(size))
				admissions := make([]applier.Admission, waiting+perBlock+b.N)
				for i := range admissions {
					priority := format.Priority(r.random.IntN(1000))
					if fate == "evicting" {
						priority = format.Priority(i / perSender)
					}
					admissions[i] = r.admission(fmt.Sprintf("%032d", i/perSender), format.Sequence(i%perSender), priority, 6, size)
					r.known[admissions[i].Data] = admissions[i]
				}
				add := func(a applier.Admission) {
					if _, err := r.Add(r.now, a); err != nil {
						b.Fatal(err)
					}
				}
				before := heapBytes()
				for _, a := range admissions[:waiting] {
					add(a)
				}
				held := heapBytes() - before
				b.ResetTimer()
				for i, a := range admissions[waiting : waiting+b.N] {
					add(a)
					if i%perBlock == perBlock-1 && fate == "delivered" {
						r.deliverLot(b)
					}
					r.Flush()
				}
				b.ReportMetric(float64(held)/float64(waiting), "bytes-beside-each")
			})
		}
	}
}

// deliverLot makes a block of one lot. It times only the pool's part.
func (r *rig) deliverLot(b *testing.B) {
	txs := r.NextProposals(r.now, new(alarm.Alarm))
	b.StopTimer()
	var lot []applier.Admission
	for _, tx := range txs {
		lot = append(lot, r.known[tx.Data])
	}
	block := r.block(lot)
	b.StartTimer()
	r.Delivered(r.now, block)
	r.recheck(func(a applier.Admission) applier.Verdict { return r.known[a.Data].Verdict })
}

func heapBytes() int64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
