package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/internal/health"
)

const (
	// lastIndexHeader says where a history ends unless a limit ends it sooner. By it a client
	// can tell one that is cut short, even if a proxy ends it cleanly.
	lastIndexHeader = "Orderer-Last-Index"
	// afterIndexHeader says where an answer begins, which a client that asked for what comes
	// after the latest commit needs in order to resume.
	afterIndexHeader = "Orderer-After-Index"
)

// A feed is one answer of /v1/commits in progress.
type feed struct {
	server *server
	query  commitsQuery
	out    *stream
	// newest was this validator's newest commit when the answer began.
	newest consensus.Index
	// position is the last commit that has been sent or skipped.
	position consensus.Index
	// positionTold is true if the last line has that index.
	positionTold bool
	// sent counts the commits that have been sent.
	sent uint64
}

func (s *server) getCommits(w http.ResponseWriter, r *http.Request) error {
	query, err := parseCommitsQuery(r.URL.RawQuery)
	if err != nil {
		return problemf(http.StatusBadRequest, "%v", err)
	}
	if query.afterLatest {
		query.after, err = latestKnown(s.core.Status())
		if err != nil {
			return err
		}
	}
	ctx, cancel := s.untilStopping(r.Context())
	defer cancel()
	f := &feed{server: s, query: query, out: newStream(w, s.limits.write), position: query.after}
	defer f.out.arm() // for the last bytes, which net/http writes
	if err := f.out.disarm(); err != nil {
		return err
	}
	if err := f.awaitWanted(ctx); err != nil {
		return err
	}
	f.newest = s.core.Status().Committed

	w.Header().Set(afterIndexHeader, fmt.Sprint(query.after))
	if query.follow || query.heartbeat > 0 {
		w.Header().Set("X-Accel-Buffering", "no") // or nginx holds lines back
	}
	if query.follow {
		err = f.send(ctx) // a follower asks again, and learns why its stream ended
	} else {
		w.Header().Set(lastIndexHeader, fmt.Sprint(max(query.after, f.newest)))
		end := guardEnd(r)
		err = f.send(ctx)
		end(err == nil || !f.out.started)
	}
	if f.out.started {
		return nil
	}
	w.Header().Del(afterIndexHeader)
	w.Header().Del(lastIndexHeader)
	return err
}

// latestKnown returns the newest commit that the committee is known to have made. A validator
// that is not healthy may know only a commit that the others have long since trimmed, so it
// refuses. A healthy one is often a few commits behind, which is no reason to refuse.
func latestKnown(status consensus.Status) (consensus.Index, error) {
	if !health.Good(status.State) {
		return 0, askAnother(status)
	}
	return max(status.Committed, status.Ordered), nil
}

// awaitWanted returns when there is a commit to send, or when the reader has waited as long
// as it asked to. Nothing is written meanwhile, so a failure still gets its status.
func (f *feed) awaitWanted(ctx context.Context) error {
	if f.query.wait == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, f.query.wait)
	defer cancel()
	for commit, err := range f.server.core.Commits(ctx, f.position) {
		switch {
		case errors.Is(err, context.DeadlineExceeded):
			return f.checkProspect()
		case f.server.stopping.Err() != nil:
			return stoppingProblem()
		case err != nil:
			return err
		case f.query.wants(commit):
			return nil
		}
		f.position = commit.Index
	}
	return nil
}

// checkProspect ends a wait that was in vain. It refuses if the validator has nothing new and no
// prospect of more, since an empty answer would keep the reader asking here for ever.
func (f *feed) checkProspect() error {
	if f.query.after < f.server.core.Status().Committed {
		return nil
	}
	return f.server.accepting()
}

// send writes the answer, and returns nil if it is whole.
func (f *feed) send(ctx context.Context) error {
	err := f.begin(ctx)
	for err == nil && !f.complete() {
		err = f.sendUntilHeartbeat(ctx)
	}
	if err != nil && !f.out.started {
		return err
	}
	if f.query.skipEmpty && !f.positionTold {
		f.out.writeProgress(f.position)
	}
	return errors.Join(err, f.out.flush())
}

// begin sends the header to a follower that has everything. For any other reader the header
// waits for the first commit, which may be trimmed, and no heartbeat comes before that.
func (f *feed) begin(ctx context.Context) error {
	if f.complete() {
		return nil
	}
	if f.position >= f.newest {
		return f.out.flush()
	}
	commit, err := f.server.readCommit(ctx, f.position+1)
	if err != nil {
		return err
	}
	return f.pass(commit)
}

func (f *feed) complete() bool {
	return f.sent == f.query.limit || !f.query.follow && f.position >= f.newest
}

// sendUntilHeartbeat sends commits until the answer is complete, or a heartbeat may be due.
func (f *feed) sendUntilHeartbeat(ctx context.Context) error {
	flushed := f.out.flushed
	if f.query.heartbeat > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, flushed.Add(f.query.heartbeat))
		defer cancel()
	}
	for commit, err := range f.server.core.Commits(ctx, f.position) {
		switch timedOut := errors.Is(err, context.DeadlineExceeded); {
		case timedOut && f.out.flushed.After(flushed):
			return nil // the silence is younger than the deadline
		case timedOut:
			return f.sendHeartbeat()
		case err != nil:
			return err
		}
		if err := f.pass(commit); err != nil || f.complete() {
			return err
		}
	}
	return nil
}

// pass sends or skips the next commit.
func (f *feed) pass(commit consensus.Commit) error {
	wanted := f.query.wants(commit)
	if wanted {
		if err := f.out.writeCommit(commit); err != nil {
			return err
		}
		f.sent++
	}
	f.position = commit.Index
	f.positionTold = wanted
	// The backlog goes out in large pieces, and each later commit at once.
	if commit.Index == f.newest || commit.Index > f.newest && wanted {
		return f.out.flush()
	}
	return nil
}

// sendHeartbeat keeps a quiet connection open. It ends the stream of a validator that has
// no prospect of more commits, which would otherwise hold its readers for ever.
func (f *feed) sendHeartbeat() error {
	f.out.writeProgress(f.position)
	f.positionTold = true
	if err := f.out.flush(); err != nil {
		return err
	}
	if f.position < f.server.core.Status().Committed {
		return nil
	}
	return f.server.accepting()
}
