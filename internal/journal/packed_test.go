package journal

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// An onlooker is validator 0 of six, which logs the others' blocks. Its journal caches nothing.
type onlooker struct {
	*Journal
	t       *testing.T
	cast    dagtest.Cast
	engine  *engine.Engine
	parents []dag.Ref
	// The records as the engine made them.
	blocks  map[dag.Ref]*dag.Block
	commits []*wire.Commit
}

func newOnlooker(t *testing.T) *onlooker {
	cast := dagtest.Equal(6, dag.Params{Depth: 4, Period: 3})
	o := &onlooker{t: t, cast: cast, parents: cast.Genesis(), blocks: make(map[dag.Ref]*dag.Block)}
	o.open(wal.NewMemory())
	return o
}

func (o *onlooker) open(storage Storage) {
	config := engine.Defaults()
	config.Committee = o.cast.Committee
	config.MarkBytes = 1
	o.Journal = New(o.cast.Committee, storage, 0)
	o.engine = engine.New(config)
	require.NoError(o.t, o.Recover(o.engine))
	require.NoError(o.t, o.engine.Start(time.Unix(1e9, 0), nil))
}

// watch logs some rounds, in which now and then a block is too large to be packed.
func (o *onlooker) watch(rounds int) {
	now := time.Unix(1e9, 0)
	for range rounds {
		var next []dag.Ref
		for a := dag.Author(1); a < 6; a++ {
			tx := fmt.Append(nil, len(o.blocks))
			if len(o.blocks)%23 == 0 {
				tx = make([]byte, 4<<10)
			}
			draft := dagtest.Draft(a, o.parents, tx)
			draft.Late = []dag.Author{0}
			b := o.cast.Sign(draft)
			o.blocks[b.Ref()] = b
			next = append(next, b.Ref())
			o.engine.Receive(now, a, wire.Block{Block: b})
			o.step(now)
		}
		o.parents = next
	}
}

func (o *onlooker) step(now time.Time) {
	out, err := o.engine.Advance(now)
	require.NoError(o.t, err)
	for _, e := range out.Entries {
		if c, isCommit := e.Record.(*wire.Commit); isCommit {
			o.commits = append(o.commits, c)
		}
	}
	o.Add(out.Entries)
	end, err := o.Write()
	require.NoError(o.t, err)
	require.NoError(o.t, o.storage.Sync())
	o.engine.Durable(now, end)
}

// requireReadable reads every commit from one on, with its blocks.
func (o *onlooker) requireReadable(from wire.Index) {
	o.t.Helper()
	cursor := o.Cursor(from - 1)
	for _, want := range o.commits[from-1:] {
		c, blocks, err := cursor.Next(o.written)
		require.NoError(o.t, err, "commit %d", want.Index)
		require.Equal(o.t, want.Summary, c.Summary)
		for _, b := range blocks {
			require.Equal(o.t, o.blocks[b.Ref()].Bytes(), b.Bytes())
		}
	}
}

func TestPackedRecordsAreReadBackThroughRestartsInTheMiddleOfARun(t *testing.T) {
	o := newOnlooker(t)
	for rounds := range 8 {
		o.watch(rounds)
		o.open(o.storage)
	}
	require.Greater(t, len(o.commits), 100)
	o.requireReadable(1)
	for _, want := range o.commits {
		checkpoint, err := o.Checkpoint(o.written, want.Index)
		require.NoError(t, err)
		require.Equal(t, want.ScheduleState, checkpoint.ScheduleState)
	}
	audit, err := o.Audit()
	require.NoError(t, err)
	require.EqualValues(t, len(o.blocks), audit.Blocks)
}

func TestATrimKeepsTheRunsOfAllThatIsNotReleased(t *testing.T) {
	o := newOnlooker(t)
	o.watch(30)
	for released := range wire.Index(len(o.commits)) {
		require.NoError(t, o.Trim(o.written, released, 0))
		o.open(o.storage)
		o.requireReadable(released + 1)
	}
	require.Greater(t, o.first(), o.written/2)
}

// A file log drops whole segments, and so begins anywhere.
func TestALogThatBeginsInTheMiddleOfARunSaysWhatItHas(t *testing.T) {
	o := newOnlooker(t)
	o.watch(30)
	for from := range o.written / 2 {
		require.NoError(t, o.storage.Trim(uint64(from)))
		o.open(o.storage)
		first, err := o.First(o.written)
		require.NoError(t, err)
		o.requireReadable(first)
		audit, err := o.Audit()
		require.NoError(t, err)
		require.LessOrEqual(t, audit.First, first)
		o.requireReadable(audit.First)

		server := Server{Journal: o.Journal, PartBytes: PartBytes}
		for _, job := range []engine.Job{{List: new(wire.ListRequest)}, {Read: []wire.Position{from, from + 1, from + 2}, Short: true}} {
			job.End = o.written
			require.NoError(t, server.Serve(job, func([]byte) bool { return true }))
		}
	}
}

func TestAnAnswerStopsWhenItsBlocksLieInTooManyRuns(t *testing.T) {
	o := newOnlooker(t)
	o.watch(200)
	var all, scattered []wire.Position
	last := o.written
	require.NoError(t, o.scan(0, o.written, func(at wire.Position, e engine.Entry) (bool, error) {
		if start, _ := wire.RunStart(at, e.Bytes); wire.IsPackedBlock(e.Bytes) {
			all = append(all, at)
			if start != last && at > start+2 {
				scattered = append(scattered, at)
				last = start
			}
		}
		return true, nil
	}))
	server := Server{Journal: o.Journal, PartBytes: PartBytes}
	answered := func(positions []wire.Position) (count int) {
		require.NoError(t, server.Serve(engine.Job{Blocks: positions, End: o.written}, func([]byte) bool {
			count++
			return true
		}))
		return count
	}
	require.Equal(t, 100, answered(all[:100]))
	require.Greater(t, len(scattered), keptRuns)
	scattered = slices.Repeat(scattered, wire.MaxItems/len(scattered))
	require.Less(t, answered(scattered), len(scattered)/4)
}
