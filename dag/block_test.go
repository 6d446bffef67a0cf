package dag_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

func secondRound() (dagtest.Cast, dag.Draft) {
	cast := dagtest.Equal(6, dag.Params{MaxPayloadBytes: 40, MaxTransactionBytes: 10})
	d := dagtest.Draft(2, dagtest.Refs(cast.Round(cast.Genesis())), []byte("a"), []byte("bc"))
	d.Time = 7
	d.Late = []dag.Author{1, 4}
	return cast, d
}

func TestInvalidBlocksNameTheCause(t *testing.T) {
	for cause, spoil := range map[string]func(*dag.Draft){
		"author 6 is not among":      func(d *dag.Draft) { d.Author = 6 },
		"round 0 is out of range":    func(d *dag.Draft) { d.Round = 0 },
		"first parent":               func(d *dag.Draft) { d.Parents = d.Parents[1:] },
		"not by the author":          func(d *dag.Draft) { d.Parents = nil },
		"not of a lower round":       func(d *dag.Draft) { d.Parents[1].Round = 2 },
		"not by a member":            func(d *dag.Draft) { d.Parents[1].Author = 9 },
		"repeats an author":          func(d *dag.Draft) { d.Parents[1].Author = d.Parents[2].Author },
		"repeats an author or":       func(d *dag.Draft) { d.Parents[1].Author = d.Author },
		"not the genesis block":      func(d *dag.Draft) { d.Parents[1].Round = 0 },
		"stake 4, less than":         func(d *dag.Draft) { d.Parents = append(d.Parents[:4], dag.Ref{Author: 5}) },
		"late author 1":              func(d *dag.Draft) { d.Late = []dag.Author{1, 1} },
		"late author 6":              func(d *dag.Draft) { d.Late = []dag.Author{6} },
		"transaction 0 has 0 bytes":  func(d *dag.Draft) { d.Transactions[0] = nil },
		"transaction 1 has 11 bytes": func(d *dag.Draft) { d.Transactions[1] = make([]byte, 11) },
		"payload has 44 bytes":       func(d *dag.Draft) { d.Transactions = slices.Repeat(d.Transactions, 4) },
		"is not that of author 3":    func(d *dag.Draft) { *d = dagtest.Draft(3, d.Parents) },
	} {
		cast, d := secondRound()
		spoil(&d)
		_, err := d.Sign(cast.Committee, cast.Keys[2])
		require.ErrorContains(t, err, cause)
	}
}

func TestParentsAreOfTheBlocksStrand(t *testing.T) {
	cast := dagtest.Equal(6, dag.Params{Overlap: 3})
	sign := func(r, quorum, other dag.Round) error {
		d := dag.Draft{Round: r, Parents: cast.Genesis()}
		for a := range d.Parents {
			d.Parents[a].Round = quorum
		}
		d.Parents[5].Round = other
		_, err := d.Sign(cast.Committee, cast.Keys[0])
		return err
	}
	require.NoError(t, errors.Join(sign(2, 0, 0), sign(3, 0, 0), sign(7, 4, 1), sign(7, 4, 0)))
	require.ErrorContains(t, sign(7, 4, 6), "another strand")
	require.ErrorContains(t, sign(2, 1, 1), "another strand")
	require.ErrorContains(t, sign(7, 1, 4), "less than the quorum")
	require.ErrorContains(t, sign(4, 0, 0), "less than the quorum")
}

func TestNoBitOfABlockCanChange(t *testing.T) {
	cast, d := secondRound()
	b := cast.Sign(d)
	check := func(c *dag.Committee, data []byte) error {
		parsed, err := dag.ParseBlock(c, data)
		if err != nil {
			return err
		}
		return parsed.Header().Verify(c)
	}
	require.NoError(t, check(cast.Committee, b.Bytes()))
	require.Equal(t, d.Transactions, slices.Collect(b.Transactions()))
	for i := range 8 * len(b.Bytes()) {
		data := bytes.Clone(b.Bytes())
		data[i/8] ^= 1 << (i % 8)
		require.Error(t, check(cast.Committee, data), "bit %d", i)
		require.Error(t, check(cast.Committee, b.Bytes()[:i/8]), "the first %d bytes", i/8)
	}
	next := cast.Params()
	next.Epoch++
	require.ErrorContains(t, check(dagtest.Equal(6, next).Committee, b.Bytes()), "not signed")
}

func TestOneBadHeaderFailsABatch(t *testing.T) {
	cast := dagtest.Equal(70, dag.Params{})
	var headers []dag.Header
	require.NoError(t, dag.VerifyHeaders(cast.Committee, headers))
	for _, b := range cast.Round(cast.Genesis()) {
		headers = append(headers, b.Header())
	}
	require.NoError(t, dag.VerifyHeaders(cast.Committee, headers))
	for _, i := range []int{0, 63, 69} {
		for _, spoil := range []func(*dag.Header){
			func(h *dag.Header) { h.Body[0]++ },
			func(h *dag.Header) { h.Signature[63] = 0xff },
			func(h *dag.Header) { h.Author = 70 },
		} {
			spoiled := slices.Clone(headers)
			spoil(&spoiled[i])
			require.Error(t, dag.VerifyHeaders(cast.Committee, spoiled))
		}
	}
}

func TestEquivocationNeedsTwoSignedBlocksOfOneRound(t *testing.T) {
	cast, d := secondRound()
	first := cast.Sign(d).Header()
	d.Time++
	second := cast.Sign(d).Header()
	data, err := json.Marshal(dag.Equivocation{First: first, Second: second})
	require.NoError(t, err)
	var proof dag.Equivocation
	require.NoError(t, json.Unmarshal(data, &proof))
	require.NoError(t, proof.Verify(cast.Committee))

	forged := second
	forged.Body[0]++
	for _, other := range []dag.Header{first, forged, cast.Block(2, cast.Genesis()).Header(), cast.Block(3, d.Parents).Header()} {
		require.Error(t, dag.Equivocation{First: first, Second: other}.Verify(cast.Committee))
		require.Error(t, dag.Equivocation{First: other, Second: first}.Verify(cast.Committee))
	}
	require.Error(t, proof.Verify(nil))
}

func TestDAGTakesOnlyBlocksWithTheirParents(t *testing.T) {
	cast := dagtest.Equal(1, dag.Params{Depth: 2})
	d := dag.New(cast.Committee)
	chain := cast.Round(cast.Genesis())
	for i := range 3 {
		chain = append(chain, cast.Round(dagtest.Refs(chain[i:]))...)
	}
	require.ErrorContains(t, d.Add(chain[1]), "lacks its parent")
	require.NoError(t, d.Add(chain[0]))
	require.ErrorContains(t, d.Add(chain[0]), "is present")
	require.ErrorContains(t, d.Add(dagtest.Equal(1, dag.Params{}).Block(0, cast.Genesis())), "not of committee")
	d.Prune(4)
	require.Nil(t, d.Get(chain[0].Ref()))
	require.ErrorContains(t, d.Add(chain[1]), "horizon 2")
	require.NoError(t, d.Add(chain[2]), "its parent is below the horizon")
}

func TestVotesMatchANaiveCount(t *testing.T) {
	cast, err := dagtest.NewCast([]dag.Stake{1, 2, 3, 1, 2, 3, 4}, dag.Params{})
	require.NoError(t, err)
	rng := rand.New(rand.NewPCG(1, 1))
	blocks := dagtest.Shuffle(rng, cast.Random(rng, 12))
	d := dag.New(cast.Committee)
	for _, b := range blocks {
		require.NoError(t, d.Add(b))
	}
	count := func(r dag.Round, votes func(*dag.Block) bool) (stake dag.Stake) {
		for a := range dag.Author(cast.Size()) {
			if slices.ContainsFunc(blocks, func(b *dag.Block) bool { return b.Ref().Round == r && b.Ref().Author == a && votes(b) }) {
				stake += cast.Stake(a)
			}
		}
		return stake
	}
	for _, leader := range dagtest.Refs(blocks) {
		inSlot := func(p dag.Ref) bool { return p.Round == leader.Round && p.Author == leader.Author }
		require.Equal(t, count(leader.Round+1, func(b *dag.Block) bool {
			return slices.Contains(b.Parents(), leader)
		}), d.Get(leader).Support())
		require.Equal(t, count(leader.Round+1, func(b *dag.Block) bool {
			return !slices.ContainsFunc(b.Parents(), inSlot)
		}), d.Blame(leader.Round, leader.Author))
	}
}

func FuzzParseBlock(f *testing.F) {
	cast, d := secondRound()
	f.Add(cast.Sign(d).Bytes())
	f.Add(cast.Block(0, cast.Genesis()).Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		b, err := dag.ParseBlock(cast.Committee, data)
		if err != nil {
			return
		}
		graph := dag.New(cast.Committee)
		graph.Prune(b.Ref().Round - 1 + cast.Params().Depth)
		require.NoError(t, graph.Add(b))
		again := cast.Sign(dag.Draft{
			Author: b.Ref().Author, Round: b.Ref().Round, Time: b.Time(), Parents: b.Parents(),
			Late: graph.Get(b.Ref()).Late, Transactions: slices.Collect(b.Transactions()),
		})
		require.Equal(t, b.Ref(), again.Ref(), "a block has one encoding")
	})
}
