package committer_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

// A vector is a DAG and the outcome that the rule must give: see testdata/README.md.
type vector struct {
	Name           string
	Stakes         []dag.Stake
	Faults         *dag.Budget
	Quorum, Weak   dag.Stake
	Leaders        int
	Pipelined      bool
	Depth          dag.Round
	Blocks         []string
	Slots, Commits []string
}

func TestVectors(t *testing.T) {
	files := []string{"testdata/named.jsonl", "testdata/random.jsonl"}
	if file := os.Getenv("ODONTOCETI_VECTORS"); file != "" {
		if _, err := os.Stat(file); err != nil && !filepath.IsAbs(file) {
			file = filepath.Join("..", file) // relative to the module's root
		}
		files = []string{file}
	}
	for _, file := range files {
		data, err := os.ReadFile(file)
		require.NoError(t, err)
		cases := 0
		decoder := json.NewDecoder(bytes.NewReader(data))
		for decoder.More() {
			cases++
			var v vector
			require.NoError(t, decoder.Decode(&v), "%s, case %d", file, cases)
			t.Run(v.Name, v.check)
		}
		require.NotZero(t, cases, "%s has no cases", file)
	}
}

func (v vector) check(t *testing.T) {
	cast, err := dagtest.NewCast(v.Stakes, dag.Params{
		Budget: v.Faults, Schedule: dag.RoundRobin, Leaders: v.Leaders, Unpipelined: !v.Pipelined, Depth: v.Depth,
	})
	require.NoError(t, err)
	require.Equal(t, v.Quorum, cast.Quorum(), "quorum")
	require.Equal(t, v.Weak, cast.Weak(), "weak")
	blocks, names := v.build(t, cast)

	whole := newReader(cast.Committee)
	for _, b := range blocks {
		require.NoError(t, whole.dag.Add(b))
	}
	var slots []string
	for _, d := range committer.Decide(whole.dag, whole.schedule, whole.cursor) {
		slots = append(slots, describe(d, names))
	}
	require.Equal(t, strings.Join(v.Slots, "\n"), strings.Join(slots, "\n"), "slots")
	whole.sequence()
	require.Equal(t, strings.Join(v.Commits, "\n"), whole.describe(names), "commits")

	for seed := range uint64(8) {
		r := newReader(cast.Committee)
		r.read(t, dagtest.Shuffle(rand.New(rand.NewPCG(seed, 0)), blocks))
		require.Equal(t, strings.Join(v.Commits, "\n"), r.describe(names), "commits in order %d", seed)
	}
}

func (v vector) build(t *testing.T, cast dagtest.Cast) (blocks []*dag.Block, names map[dag.Ref]string) {
	refs := make(map[string]dag.Ref)
	names = make(map[dag.Ref]string)
	for _, ref := range cast.Genesis() {
		refs[fmt.Sprintf("0.%d", ref.Author)] = ref
	}
	twins := make(map[string]int)
	for _, line := range v.Blocks {
		round, author, _ := parseID(t, line)
		twins[fmt.Sprint(round, author)]++
	}
	for _, line := range v.Blocks {
		id, parents, _ := strings.Cut(line, ":")
		round, author, twin := parseID(t, line)
		draft := dag.Draft{Round: round, Author: author}
		for parent := range strings.FieldsSeq(parents) {
			require.Contains(t, refs, parent, "parent of %s", id)
			draft.Parents = append(draft.Parents, refs[parent])
		}
		// Twin k of m gets a digest in the k-th of m equal ranges.
		for nonce := 0; ; nonce++ {
			draft.Transactions = [][]byte{fmt.Append(nil, id, nonce)}
			b := cast.Sign(draft)
			if int(b.Ref().Digest[0])*twins[fmt.Sprint(round, author)]/256 == twin {
				blocks = append(blocks, b)
				refs[id] = b.Ref()
				names[b.Ref()] = id
				break
			}
			require.Less(t, nonce, 1<<16, "the twins of %s are not numbered from 0", id)
		}
	}
	return blocks, names
}

func parseID(t *testing.T, line string) (round dag.Round, author dag.Author, twin int) {
	fields, _ := fmt.Sscanf(line, "%d.%d.%d", &round, &author, &twin)
	require.GreaterOrEqual(t, fields, 2, "block %q", line)
	return round, author, twin
}

func describe(d committer.Decision, names map[dag.Ref]string) string {
	text := fmt.Sprint(d.Slot.Round, d.Slot.Rank, d.Leader, d.Outcome)
	switch {
	case d.Outcome == committer.Undecided:
	case d.Direct:
		text += " direct"
	default:
		text += " indirect"
	}
	if d.Block != nil {
		text += " " + names[d.Block.Ref]
	}
	return text
}

// A reader is the least that turns decisions into commits.
type reader struct {
	dag      *dag.DAG
	schedule *committer.Schedule
	cursor   committer.Slot
	commits  [][]dag.Ref
	decide   decideFunc
}

// A decideFunc is [committer.Decide], or a stand-in for it.
type decideFunc func(*dag.DAG, *committer.Schedule, committer.Slot) []committer.Decision

func newReader(c *dag.Committee) *reader {
	s := committer.NewSchedule(c)
	return &reader{dag: dag.New(c), schedule: s, cursor: s.First(1), decide: committer.Decide}
}

// read decides after every block.
func (r *reader) read(t *testing.T, blocks []*dag.Block) {
	for _, b := range blocks {
		if b.Ref().Round > r.dag.Horizon() {
			require.NoError(t, r.dag.Add(b))
			r.sequence()
		}
	}
}

func (r *reader) sequence() {
	for _, d := range r.decide(r.dag, r.schedule, r.cursor) {
		if d.Outcome == committer.Undecided {
			return
		}
		changed := false
		if d.Outcome == committer.Commit {
			changed = r.commit(d.Block)
		}
		r.cursor = r.schedule.Next(d.Slot)
		if changed {
			r.sequence()
			return
		}
	}
}

func (r *reader) commit(leader *dag.Vertex) (changed bool) {
	blocks := committer.Linearize(r.dag, leader)
	changed = r.schedule.Update(blocks)
	var refs []dag.Ref
	for _, v := range blocks {
		refs = append(refs, v.Ref)
		r.dag.Deliver(v.Ref, v.Time)
	}
	r.dag.Prune(leader.Round)
	r.commits = append(r.commits, refs)
	return changed
}

func (r *reader) describe(names map[dag.Ref]string) string {
	var lines []string
	for _, refs := range r.commits {
		var ids []string
		for _, ref := range refs {
			ids = append(ids, names[ref])
		}
		lines = append(lines, strings.Join(ids, " "))
	}
	return strings.Join(lines, "\n")
}
