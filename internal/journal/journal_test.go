package journal

import (
	"bytes"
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

const testCache = 4 << 10

// A solo is a committee of one and its journal.
type solo struct {
	*Journal
	cast     dagtest.Cast
	engine   *engine.Engine
	now      time.Time
	progress engine.Progress
}

func openSolo(checkpoint *wire.Checkpoint, records ...[]byte) (*solo, error) {
	s := &solo{cast: dagtest.Equal(1, dag.Params{Depth: 3}), now: time.Unix(1e9, 0)}
	storage := wal.NewMemory()
	config := engine.Defaults()
	if _, err := storage.Append(records...); err != nil {
		return nil, err
	}
	config.Committee = s.cast.Committee
	config.MarkBytes = 1
	s.Journal = New(s.cast.Committee, storage, testCache)
	s.engine = engine.New(config)
	if err := s.Recover(s.engine); err != nil {
		return nil, err
	}
	return s, s.engine.Start(s.now, checkpoint)
}

func (s *solo) run(rounds int) error {
	for i := range rounds {
		s.engine.Submit([][]byte{fmt.Append(nil, i)})
		s.now = s.now.Add(time.Second)
		out, err := s.engine.Advance(s.now)
		if err == nil && out.Draft != nil {
			s.Add(out.Entries)
			s.engine.BlockSigned(s.now, s.cast.Sign(*out.Draft), nil)
			out, err = s.engine.Advance(s.now)
		}
		if err != nil {
			return err
		}
		s.Add(out.Entries)
		end, err := s.Write()
		if err != nil {
			return err
		}
		s.engine.Durable(s.now, end)
	}
	s.progress = s.engine.Progress()
	return nil
}

func grown(t testing.TB, rounds int) *solo {
	s, err := openSolo(nil)
	require.NoError(t, err)
	require.NoError(t, s.run(rounds))
	return s
}

func (s *solo) records(t testing.TB) (records [][]byte) {
	for record, err := range s.storage.Read(0) {
		require.NoError(t, err)
		records = append(records, record)
	}
	return records
}

func TestMemoryIsBoundedThoughNobodyReads(t *testing.T) {
	s := grown(t, 200)
	require.LessOrEqual(t, s.recentBytes, testCache)
	require.Zero(t, s.Unwritten())
	for after := range s.progress.Committed {
		commit, blocks, err := s.Cursor(after).Next(s.progress.Readable)
		require.NoError(t, err)
		require.Equal(t, after+1, commit.Index)
		require.Equal(t, [][]byte{fmt.Append(nil, after)}, slices.Collect(blocks[0].Transactions()))
	}
}

func TestAListingResumesWithoutGapOrRepeat(t *testing.T) {
	s := grown(t, 100)
	request := wire.ListRequest{After: 30}
	var rounds []dag.Round
	for sequel := wire.AskAgain; sequel == wire.AskAgain; {
		page := s.answers(t, engine.Job{List: &request}, 100)[0].(wire.Listing)
		for _, item := range page.Items {
			rounds = append(rounds, item.Ref.Round)
		}
		sequel = page.Sequel
		request.From = page.Next
	}
	require.InDelta(t, 26, float64(rounds[0]), 5)
	for i, r := range rounds {
		require.Equal(t, dag.Round(101-len(rounds)+i), r)
	}
}

func (s *solo) answers(t *testing.T, job engine.Job, partBytes int) (messages []wire.Message) {
	job.End = s.progress.Readable
	require.NoError(t, Server{Journal: s.Journal, PartBytes: partBytes}.Serve(job, func(data []byte) bool {
		m, err := wire.Decoder{Committee: s.cast.Committee}.Decode(0, data)
		require.NoError(t, err)
		messages = append(messages, m)
		return true
	}))
	return messages
}

func TestListingsNameEachBlockOnceWhereItCanBeRead(t *testing.T) {
	s := grown(t, 100)
	var items []wire.Item
	pages := 0
	for page := (wire.Listing{Sequel: wire.AskAgain}); page.Sequel == wire.AskAgain; pages++ {
		page = s.answers(t, engine.Job{List: &wire.ListRequest{From: page.Next}},
			100)[0].(wire.Listing)
		items = append(items, page.Items...)
	}
	require.Greater(t, pages, 2)
	require.Len(t, items, 100)
	for i, item := range items {
		b := s.answers(t, engine.Job{Read: []wire.Position{item.Position}}, 100)[0].(wire.Bundle).Blocks[0]
		require.Equal(t, wire.Item{Ref: b.Ref(), Position: item.Position, Size: len(b.Bytes())}, item)
		require.EqualValues(t, i+1, b.Ref().Round)
	}
	page := s.answers(t, engine.Job{
		List: new(wire.ListRequest),
		Omit: func(at wire.Position) bool { return at == items[0].Position },
	}, PartBytes)[0]
	require.Equal(t, items[1:], page.(wire.Listing).Items)
}

func TestALogThatSkippedToACheckpointSaysSo(t *testing.T) {
	ahead := grown(t, 30)
	checkpoint, err := ahead.Checkpoint(ahead.progress.Readable, 20)
	require.NoError(t, err)
	s, err := openSolo(checkpoint, grown(t, 5).records(t)...)
	require.NoError(t, err)
	require.NoError(t, s.run(5))
	for after, want := range map[wire.Index]wire.Sequel{3: wire.Trimmed, 19: wire.Trimmed, 20: wire.LogEnds} {
		job := engine.Job{List: &wire.ListRequest{After: after}, End: s.progress.Readable}
		var reply wire.Message
		require.NoError(t, Server{Journal: s.Journal, PartBytes: PartBytes}.Serve(job, func(data []byte) bool {
			reply, err = wire.Decoder{Committee: s.cast.Committee}.Decode(0, data)
			return err == nil
		}))
		require.Equal(t, want, reply.(wire.Listing).Sequel, "after %d", after)
	}
}

func TestNoRequestIsAStorageError(t *testing.T) {
	s := grown(t, 30)
	require.NoError(t, s.Trim(s.progress.Readable, 15, 0))
	require.NotZero(t, s.first())
	positions := []wire.Position{1 << 63, 1<<64 - 1}
	for at := range s.progress.Readable + 2 {
		positions = append(positions, at)
	}
	for _, mark := range positions {
		for _, next := range positions {
			request := wire.ListRequest{After: wire.Index(next), From: wire.Bookmark{Mark: mark, Next: next}}
			require.Len(t, s.answers(t, engine.Job{List: &request}, PartBytes), 1)
		}
	}
	require.Len(t, s.answers(t, engine.Job{Read: positions}, PartBytes), 1, "and all in it are blocks")
}

func TestAnAuditNoticesAChangedBlockOrCommit(t *testing.T) {
	s := grown(t, 20)
	audit, err := s.Audit()
	require.NoError(t, err)
	require.Equal(t, []wire.Index{1, 19}, []wire.Index{audit.First, audit.Last})
	require.EqualValues(t, 20, audit.Transactions)
	for _, at := range []int{2, 5} {
		records := s.records(t)
		records[at][20]++
		damaged, err := openSolo(nil, records...)
		require.NoError(t, err, "a restart does not read that far back")
		_, err = damaged.Audit()
		require.ErrorContains(t, err, "is unusable")
	}
}

// FuzzRecover puts any record anywhere in a good log, which must not cause a panic.
func FuzzRecover(f *testing.F) {
	good := grown(f, 16).records(f)
	for at, record := range good {
		f.Add(uint(at), record)
		f.Add(uint(at+1), record)
	}
	f.Fuzz(func(t *testing.T, at uint, record []byte) {
		records := slices.Clone(good)
		at %= uint(len(records))
		records[at] = record
		s, err := openSolo(nil, records...)
		if err == nil {
			_, auditErr := s.Audit()
			err = s.run(3)
			if err == nil {
				_, _, err = s.Cursor(0).Next(s.progress.Readable)
				_ = s.Trim(s.progress.Readable, s.progress.Committed, 0)
			}
			if err == nil {
				err = auditErr
			}
		}
		if bytes.Equal(record, good[at]) {
			require.NoError(t, err)
		}
	})
}
