package engine_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/journal"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// A mesh is a committee of real engines, for attacks that need each message in its place. The test plays the one
// faulty validator. A message takes one tick.
type mesh struct {
	t      *testing.T
	cast   dagtest.Cast
	clock  time.Time
	nodes  []*meshNode // by author; nil for the faulty validator
	flying []letter
	// loses tells the messages that the network loses. It is nil once the network is timely.
	loses func(wire.Message) bool
}

type meshNode struct {
	*engine.Engine
	log   *journal.Journal
	made  map[dag.Round]*dag.Block
	acked int
	// wake is when the engine wants its next step. It gets none before, so that a missing alarm shows.
	wake time.Time
}

func (n *meshNode) Receive(now time.Time, from dag.Author, message wire.Message) {
	n.wake = now
	n.Engine.Receive(now, from, message)
}

func (n *meshNode) Submit(txs [][]byte) {
	n.wake = time.Time{}
	n.Engine.Submit(txs)
}

type letter struct {
	from, to dag.Author
	data     []byte
}

const meshTick = 10 * time.Millisecond

func newMesh(t *testing.T, cast dagtest.Cast, faulty dag.Author) *mesh {
	m := &mesh{t: t, cast: cast, clock: time.Unix(1e9, 0), nodes: make([]*meshNode, cast.Size())}
	for a := range dag.Author(len(m.nodes)) {
		if a == faulty {
			continue
		}
		m.nodes[a] = &meshNode{log: journal.New(cast.Committee, new(wal.Memory), 1<<20), made: make(map[dag.Round]*dag.Block)}
		m.start(a)
	}
	return m
}

// start gives a node a new engine, which recovers from the node's log.
func (m *mesh) start(a dag.Author) {
	config := engine.Defaults()
	config.Committee, config.Self, config.Nonce = m.cast.Committee, a, wire.Nonce(m.clock.UnixNano())<<8
	n := m.nodes[a]
	n.Engine, n.wake = engine.New(config), m.clock
	require.NoError(m.t, n.log.Recover(n.Engine))
	require.NoError(m.t, n.Start(m.clock, nil))
}

func (m *mesh) read(l letter) wire.Message {
	decoder := wire.Decoder{Committee: m.cast.Committee, Verified: func(dag.Header) bool { return true }}
	message, err := decoder.Decode(l.from, l.data)
	require.NoError(m.t, err)
	return message
}

func (m *mesh) run(d time.Duration) {
	for range d / meshTick {
		m.clock = m.clock.Add(meshTick)
		arriving := m.flying
		m.flying = nil
		for _, l := range arriving {
			message := m.read(l)
			if m.nodes[l.to] != nil && (m.loses == nil || !m.loses(message)) {
				m.nodes[l.to].Receive(m.clock, l.from, message)
			}
		}
		for a := range dag.Author(len(m.nodes)) {
			if m.nodes[a] != nil && !m.clock.Before(m.nodes[a].wake) {
				m.step(a)
			}
		}
	}
}

func (m *mesh) step(a dag.Author) {
	n := m.nodes[a]
	out, err := n.Advance(m.clock)
	require.NoError(m.t, err)
	require.NoError(m.t, n.Check())
	n.log.Add(out.Entries)
	end, err := n.log.Write()
	require.NoError(m.t, err)
	for _, s := range out.Sends {
		m.flying = append(m.flying, letter{a, s.To, s.Bytes})
	}
	for _, job := range out.Jobs {
		require.NoError(m.t, journal.Server{Journal: n.log, PartBytes: journal.PartBytes}.Serve(job, func(data []byte) bool {
			m.flying = append(m.flying, letter{a, job.To, data})
			return true
		}))
	}
	n.acked += len(out.Acks)
	draft := out.Draft
	n.wake = out.Wake.At()
	if out.Sync || draft != nil {
		n.wake = m.clock
	}
	if out.Sync {
		n.Durable(m.clock, end)
	}
	if draft != nil {
		n.made[draft.Round] = m.cast.Sign(*draft)
		n.BlockSigned(m.clock, n.made[draft.Round], nil)
	}
}

// show delivers blocks from their authors, whatever the network loses.
func (m *mesh) show(to dag.Author, blocks ...*dag.Block) {
	for _, b := range blocks {
		m.nodes[to].Receive(m.clock, b.Ref().Author, wire.Block{Block: b})
	}
}

func (m *mesh) madeIn(r dag.Round, authors ...dag.Author) (blocks []*dag.Block) {
	for _, a := range authors {
		require.Contains(m.t, m.nodes[a].made, r, "validator %d", a)
		blocks = append(blocks, m.nodes[a].made[r])
	}
	return blocks
}

func isNotStatusOrTips(m wire.Message) bool {
	switch m.(type) {
	case wire.Status, wire.TipsRequest, wire.Tips:
		return false
	}
	return true
}

// The seats of the attack below. The faulty validator has the first slot, so nobody commits in round 1.
const (
	faultySeat dag.Author = iota
	voterSeat
	holderSeat
	builderSeat
	userSeat
	otherSeat
)

// voteOnHiddenBlock has the faulty validator show a block to the holder, who has signed round 2 without it. Its tips
// then get the voter to build on that block. If allHold is set, the voter's peers all come to have that block and a
// quorum of round 2. Otherwise only the holder does. The network then turns timely, with nothing to order.
func voteOnHiddenBlock(t *testing.T, allHold bool) *mesh {
	cast := dagtest.Equal(6, dag.Params{})
	schedule := committer.NewSchedule(cast.Committee)
	require.Equal(t, faultySeat, schedule.Leader(schedule.First(1)))
	m := newMesh(t, cast, faultySeat)
	m.loses = isNotStatusOrTips
	m.run(2 * time.Second)

	twins := make([]*dag.Block, 3)
	for i := range twins {
		draft := dagtest.Draft(faultySeat, cast.Genesis())
		draft.Time = dag.Time(i)
		twins[i] = cast.Sign(draft)
	}
	shown, hidden, spare := twins[0], twins[1], twins[2]
	m.show(builderSeat, shown)
	m.run(time.Second)
	for _, a := range []dag.Author{voterSeat, holderSeat, userSeat, otherSeat} {
		m.show(a, m.madeIn(1, builderSeat)...)
	}
	m.run(time.Second)

	// Two validators sign round 2, on different quorums.
	honest := m.madeIn(1, voterSeat, holderSeat, builderSeat, userSeat, otherSeat)
	m.show(holderSeat, honest...)
	m.show(holderSeat, cast.Block(faultySeat, dagtest.Refs(honest)))
	m.show(builderSeat, honest[:4]...)
	if allHold {
		m.show(builderSeat, cast.Block(faultySeat, append(dagtest.Refs(honest[:4]), shown.Ref())))
	} else {
		m.show(builderSeat, spare) // a twin that cannot enter the DAG calls for a round too
	}
	m.run(2 * time.Second)

	m.show(holderSeat, hidden)
	m.nodes[voterSeat].Receive(m.clock, faultySeat, wire.Tips{Accepted: []dag.Round{0}, Held: []dag.Ref{hidden.Ref()}})
	m.run(2 * time.Second)
	vote := m.madeIn(2, voterSeat)[0]
	require.Contains(t, vote.Parents(), hidden.Ref())
	if allHold {
		for _, a := range []dag.Author{userSeat, otherSeat} {
			m.show(a, honest...)
			m.show(a, m.madeIn(2, holderSeat)...)
			m.run(time.Second)
			m.show(a, hidden, vote)
		}
		m.show(builderSeat, honest[4], vote, hidden)
	}
	m.loses = nil
	return m
}

// requireOrdered submits a transaction, which must be delivered within the five seconds that are promised.
func (m *mesh) requireOrdered(at dag.Author) {
	m.nodes[at].Submit([][]byte{[]byte("tx")})
	m.run(5 * time.Second)
	require.Equal(m.t, 1, m.nodes[at].acked)
}

func TestPeersGetTheHiddenParentOfAVoteThoughItsAuthorAndItsHolderAreIdle(t *testing.T) {
	for _, idle := range []time.Duration{0, time.Minute} {
		m := voteOnHiddenBlock(t, false)
		m.run(idle)
		m.requireOrdered(userSeat)
	}
}

func TestAVoterGetsTheHiddenParentOfItsVoteThoughAllItsPeersAreIdle(t *testing.T) {
	for _, idle := range []time.Duration{0, time.Minute} {
		m := voteOnHiddenBlock(t, true)
		m.run(idle)
		m.requireOrdered(voterSeat)
	}
}

// Without pipelining, rounds 2 and 3 of two strands have no slots, so the cursor passes them before anything is
// built on them. Round 2 has a quorum only at validator 1, whose tips make a voter skip it.
func TestPeersGetTheQuorumOfARoundThatAVoterHasSkipped(t *testing.T) {
	cast := dagtest.Equal(6, dag.Params{Schedule: dag.RoundRobin, Unpipelined: true, Overlap: 2})
	const late dag.Author = 5
	punctual := []dag.Author{1, 2, 3, 4}
	m := newMesh(t, cast, faultySeat)
	m.loses = func(message wire.Message) bool {
		_, isStatus := message.(wire.Status)
		return !isStatus
	}
	m.run(2 * time.Second)

	faulty := func(r dag.Round, parents []dag.Ref) *dag.Block {
		draft := dagtest.Draft(faultySeat, parents)
		draft.Round = r
		return cast.Sign(draft)
	}
	showPunctual := func(blocks ...*dag.Block) {
		for _, a := range punctual {
			m.show(a, blocks...)
		}
		m.run(time.Second)
	}
	first := []*dag.Block{faulty(1, cast.Genesis())}
	showPunctual(first...)
	first = append(first, m.madeIn(1, punctual...)...)
	third := faulty(3, dagtest.Refs(first))
	showPunctual(append(first, third)...)
	showPunctual(m.madeIn(3, punctual...)...)
	showPunctual(m.madeIn(2, punctual...)...)

	m.loses = func(message wire.Message) bool {
		_, isTips := message.(wire.Tips)
		return isTips || isNotStatusOrTips(message)
	}
	m.run(2 * time.Second)

	m.show(1, faulty(2, cast.Genesis()))
	m.nodes[late].Receive(m.clock, faultySeat, wire.Tips{Floor: 3, Accepted: []dag.Round{0, 0}})
	m.run(100 * time.Millisecond)
	m.loses = isNotStatusOrTips
	m.run(time.Second)
	require.NotContains(t, m.nodes[late].made, dag.Round(2))

	m.show(late, slices.Concat(first, m.madeIn(2, punctual...), m.madeIn(3, punctual...), []*dag.Block{third})...)
	for _, a := range punctual {
		m.show(a, m.madeIn(3, late)...)
	}
	m.run(time.Minute) // in which all surveys end
	m.loses = nil
	m.run(time.Minute)
	m.requireOrdered(2)
}
