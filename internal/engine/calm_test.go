package engine_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A storm is a short random attack on a mesh, which a calm follows. In the calm the network is timely, the faulty
// validator is mute and nobody submits anything. So nothing wakes a validator that has wrongly fallen idle.
type storm struct {
	*mesh
	rng    *rand.Rand
	faulty dag.Author
	honest []dag.Author
	forged []*dag.Block // the faulty validator's blocks
	// owed has the transactions that must be delivered, and the validator that took each.
	owed map[string]dag.Author
	held []letter // delayed by the network
}

const stormQuorum = 5

func newStorm(t *testing.T, seed uint64) *storm {
	rng := rand.New(rand.NewPCG(seed, 0))
	params := dag.Params{Overlap: max(1, rng.IntN(4)), Unpipelined: rng.IntN(3) == 0}
	params.Depth = dag.Round(10 * params.Overlap) // A faulty block that cannot enter the DAG calls for rounds until it is pruned.
	if rng.IntN(2) == 0 {
		params.Schedule = dag.RoundRobin
	}
	s := &storm{rng: rng, faulty: dag.Author(rng.IntN(6)), owed: make(map[string]dag.Author)}
	cast := dagtest.Equal(6, params)
	if schedule := committer.NewSchedule(cast.Committee); s.chance(0.7) {
		s.faulty = schedule.Leader(schedule.First(1)) // It can then hold back commits, which would prompt surveys.
	}
	s.mesh = newMesh(t, cast, s.faulty)
	for a := range dag.Author(6) {
		if a != s.faulty {
			s.honest = append(s.honest, a)
		}
	}
	s.run(100 * time.Millisecond)
	return s
}

func (s *storm) anyHonest() dag.Author { return s.honest[s.rng.IntN(len(s.honest))] }

func (s *storm) chance(p float64) bool { return s.rng.Float64() < p }

// rage runs the attack. Some storms have no transactions, since those keep validators from falling idle.
func (s *storm) rage() {
	submits, restarts, scatters := s.oneOf(0, 0, 0.3), s.oneOf(0, 0, 0.3), s.oneOf(0, 0, 0.3, 1)
	openLinks := s.oneOf(0, 0, 0.3, 0.7)
	for range int(s.cast.Overlap()) + int(s.oneOf(1, 1, 2, 3, 5)) {
		if s.chance(submits) {
			s.submit(s.anyHonest())
		}
		if s.chance(scatters) {
			s.scatter(openLinks)
		} else {
			s.split()
		}
		if s.chance(restarts) {
			s.restart(s.anyHonest())
		}
	}
	if s.chance(0.5) {
		s.level()
	}
	if s.chance(0.5) {
		s.flying = append(s.flying, s.held...)
	}
}

func (s *storm) oneOf(values ...float64) float64 { return values[s.rng.IntN(len(values))] }

// scatter shows blocks and tips without a plan.
func (s *storm) scatter(openLinks float64) {
	for range 1 + s.rng.IntN(3) {
		for range s.rng.IntN(4) {
			r := s.recent() + 1 + dag.Round(s.rng.IntN(int(s.highest()-s.recent())+1))
			s.show(s.anyHonest(), s.forge(r, s.hand(s.cast.PreviousRound(r), s.chance(0.5)))...)
		}
		for _, a := range s.honest {
			share := s.oneOf(0, 0, 0.7, 1, 1)
			s.show(a, s.some(s.honestSince(s.recent()), share)...)
			s.show(a, s.some(s.forged, share/3)...)
		}
		s.vouch(s.honest, s.some(append(s.honestSince(s.recent()), s.forged...), s.oneOf(0, 0.7, 1)))
		s.gust(openLinks, s.oneOf(0.03, 0.1, 0.4, 1.2))
	}
}

// split has some validators sign the next round, each on a quorum of its own. The others are then behind. The faulty
// validator shows a late block to one validator, and vouches for it, so that the others may vote on it.
func (s *storm) split() {
	if s.chance(0.8) {
		s.nudge()
	}
	r := s.highest() + 1
	previous := s.cast.PreviousRound(r)
	shuffled := slices.Clone(s.honest)
	s.rng.Shuffle(len(shuffled), func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
	if previous == 0 {
		s.show(shuffled[0], s.forge(r, nil)...)
		s.gust(0, 0.4)
		return
	}
	count := int(s.oneOf(2, 2, 2, 3, 4))
	signers, laggards := shuffled[:count], shuffled[count:]
	for i, a := range signers {
		hand := s.hand(previous, i > 0 && s.chance(0.8))
		s.relay(a, s.history(append(hand, s.forge(r, hand)...)))
	}
	s.gust(0, s.oneOf(0.4, 1.2, 2))
	late := s.forge(previous, s.hand(s.cast.PreviousRound(previous), false))
	s.relay(signers[0], s.history(late))
	voters := laggards[:1+s.rng.IntN(len(laggards))]
	s.vouch(voters, append(late, s.some(s.honestIn(previous), s.oneOf(0, 0, 0.5))...))
	s.gust(0, s.oneOf(0.4, 1.2, 2))
}

// nudge shows everybody one block of the highest round, so that they sign that round without getting its quorum.
func (s *storm) nudge() {
	if tops := s.honestIn(s.highest()); len(tops) > 0 {
		for _, a := range s.honest {
			s.relay(a, s.history(tops[:1]))
		}
		s.gust(0, 0.4)
	}
}

// relay delivers blocks through an honest peer. A twin that came from its author would keep the receiver awake.
func (s *storm) relay(to dag.Author, blocks []*dag.Block) {
	from := s.honest[(slices.Index(s.honest, to)+1)%len(s.honest)]
	for _, b := range blocks {
		s.nodes[to].Receive(s.clock, from, wire.Block{Block: b})
	}
}

// level shows everybody the blocks that are in their authors' DAGs. Nobody is behind then, but votes may be detached.
func (s *storm) level() {
	for range 2 {
		attached := slices.DeleteFunc(s.honestSince(1), func(b *dag.Block) bool {
			author := b.Ref().Author
			return b.Ref().Round > s.nodes[author].Status().Peers[author].Round
		})
		for _, a := range s.honest {
			s.relay(a, s.history(attached))
		}
		s.gust(0, 1)
	}
}

// gust runs a network that carries most tips and statuses, and other messages only on a share of the links.
func (s *storm) gust(openLinks, seconds float64) {
	var open, signals [6][6]bool
	for from := range open {
		for to := range open {
			open[from][to] = s.chance(openLinks)
			signals[from][to] = s.chance(0.95)
		}
	}
	for range int(seconds / meshTick.Seconds()) {
		s.flying = slices.DeleteFunc(s.flying, func(l letter) bool {
			if open[l.from][l.to] {
				return false
			}
			message := s.read(l)
			if signals[l.from][l.to] && !isNotStatusOrTips(message) {
				return false
			}
			if s.chance(0.1) {
				s.held = append(s.held, l)
			}
			return true
		})
		s.run(meshTick)
	}
}

func (s *storm) submit(at dag.Author) {
	tx := fmt.Sprint(s.rng.Uint64())
	s.owed[tx] = at
	s.nodes[at].Submit([][]byte{[]byte(tx)})
}

// restart loses the transactions that are in no block yet.
func (s *storm) restart(a dag.Author) {
	n := s.nodes[a]
	for signed := -1; signed != len(n.made); {
		signed = len(n.made)
		s.step(a)
	}
	proposed := transactionsOf(slices.Collect(maps.Values(n.made)))
	maps.DeleteFunc(s.owed, func(tx string, at dag.Author) bool { return at == a && !slices.Contains(proposed, tx) })
	s.start(a)
}

func transactionsOf(blocks []*dag.Block) (txs []string) {
	for _, b := range blocks {
		for tx := range b.Transactions() {
			txs = append(txs, string(tx))
		}
	}
	return txs
}

func (s *storm) highest() (r dag.Round) {
	for _, a := range s.honest {
		r = max(r, s.nodes[a].Signed())
	}
	return r
}

// recent returns the lowest round that the attack still plays with.
func (s *storm) recent() dag.Round { return s.highest() - min(s.highest(), 2*s.cast.Overlap()) }

func (s *storm) honestIn(r dag.Round) (blocks []*dag.Block) {
	for _, a := range s.honest {
		if b := s.nodes[a].made[r]; b != nil {
			blocks = append(blocks, b)
		}
	}
	return blocks
}

func (s *storm) honestSince(first dag.Round) (blocks []*dag.Block) {
	for r := first; r <= s.highest(); r++ {
		blocks = append(blocks, s.honestIn(r)...)
	}
	return blocks
}

func (s *storm) some(blocks []*dag.Block, share float64) []*dag.Block {
	return slices.DeleteFunc(slices.Clone(blocks), func(*dag.Block) bool { return !s.chance(share) })
}

// hand returns a bare quorum of round r, or as much of one as there is.
func (s *storm) hand(r dag.Round, withFaulty bool) []*dag.Block {
	blocks := s.honestIn(r)
	if r == 0 || len(blocks) == stormQuorum && !withFaulty {
		return blocks
	}
	if len(blocks) == stormQuorum {
		omitted := s.rng.IntN(len(blocks))
		blocks = slices.Delete(blocks, omitted, omitted+1)
	}
	own := slices.DeleteFunc(slices.Clone(s.forged), func(b *dag.Block) bool { return b.Ref().Round != r })
	if len(own) == 0 {
		return append(blocks, s.forge(r, s.hand(s.cast.PreviousRound(r), false))...)
	}
	return append(blocks, own[s.rng.IntN(len(own))])
}

// forge returns a new block of the faulty validator, or none if the parents are too few.
func (s *storm) forge(r dag.Round, parents []*dag.Block) []*dag.Block {
	refs := dagtest.Refs(parents)
	if s.cast.PreviousRound(r) == 0 {
		refs = s.cast.Genesis()
	}
	if len(refs) < stormQuorum {
		return nil
	}
	draft := dagtest.Draft(s.faulty, refs)
	draft.Round, draft.Time = r, dag.Time(len(s.forged))
	s.forged = append(s.forged, s.cast.Sign(draft))
	return slices.Clone(s.forged[len(s.forged)-1:])
}

// history returns blocks with all that is beneath them, parents first.
func (s *storm) history(tops []*dag.Block) (blocks []*dag.Block) {
	all := append(s.honestSince(1), s.forged...)
	slices.SortFunc(all, func(a, b *dag.Block) int { return b.Ref().Compare(a.Ref()) })
	wanted := dagtest.Refs(tops)
	for _, b := range all {
		if slices.Contains(wanted, b.Ref()) {
			blocks = append(blocks, b)
			wanted = append(wanted, b.Parents()...)
		}
	}
	slices.Reverse(blocks)
	return blocks
}

// vouch sends the faulty validator's tips, after which the word of one honest peer is enough.
func (s *storm) vouch(to []dag.Author, blocks []*dag.Block) {
	tips := wire.Tips{Accepted: make([]dag.Round, s.cast.Overlap()), Held: dagtest.Refs(blocks)}
	if s.chance(0.3) {
		tips.Floor = s.highest() + 1
	}
	if s.chance(0.3) {
		tips.BuiltOn, tips.Held = tips.Held, nil
	}
	for _, a := range to {
		s.nodes[a].Receive(s.clock, s.faulty, tips)
	}
}

// undelivered returns how many times an honest validator has yet to deliver a transaction.
func (s *storm) undelivered() (count int) {
	for _, a := range s.honest {
		n := s.nodes[a]
		var delivered []string
		cursor := n.log.Cursor(0)
		for range n.Progress().Committed {
			_, blocks, err := cursor.Next(n.Progress().Readable)
			require.NoError(s.t, err)
			delivered = append(delivered, transactionsOf(blocks)...)
		}
		for tx := range s.owed {
			if !slices.Contains(delivered, tx) {
				count++
			}
		}
	}
	return count
}

// noise returns what keeps the committee from being quiet for some time, or nothing.
func (s *storm) noise(d time.Duration) string {
	for range d / meshTick {
		s.run(meshTick)
		for _, l := range s.flying {
			message := s.read(l)
			if _, isStatus := message.(wire.Status); !isStatus && l.to != s.faulty {
				return fmt.Sprintf("validator %d sends validator %d a %T", l.from, l.to, message)
			}
		}
	}
	for _, a := range s.honest {
		if state := s.nodes[a].State(); state != engine.Idle {
			return fmt.Sprintf("validator %d is in state %s", a, state)
		}
	}
	return ""
}

func (s *storm) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "faulty %d, overlap %d", s.faulty, s.cast.Overlap())
	for _, a := range s.honest {
		status := s.nodes[a].Status()
		fmt.Fprintf(&text, "; %d: %s, round %d, commit %d", a, status.State, status.Round, status.Committed)
	}
	return text.String()
}

// A request that was lost again and again in the storm can take 32 times RetryInterval, which is 8 seconds, to count
// as lost once more. The promised five seconds come on top of that.
const (
	deliveredWithin = 13 * time.Second
	quietWithin     = 30 * time.Second
)

// requireSettled runs the calm until all is delivered, and then until the committee is quiet.
func (s *storm) requireSettled() {
	for deadline := s.clock.Add(deliveredWithin); s.undelivered() > 0; s.run(time.Second) {
		require.True(s.t, s.clock.Before(deadline), "a transaction is not delivered: %v", s)
	}
	for deadline := s.clock.Add(quietWithin); ; s.run(time.Second) {
		noise := s.noise(5 * time.Second)
		if noise == "" {
			return
		}
		require.True(s.t, s.clock.Before(deadline), "%s: %v", noise, s)
	}
}

func TestAfterAStormAllIsDeliveredAndTheCommitteeFallsQuiet(t *testing.T) {
	for seed := range uint64(testsize.Pick(60, 1000)) {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
			s := newStorm(t, seed)
			s.rage()
			s.requireSettled()
			// A committee can be quiet and still unable to make its next round.
			s.submit(s.anyHonest())
			s.requireSettled()
		})
	}
}
