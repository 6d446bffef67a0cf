package machine

import (
	"log/slog"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A voter signs the unsigned headers in order, and repeats each vote until its header is signed.
type voter struct {
	// cast are the votes for the first unsigned blocks.
	cast []castVote

	// signing is the vote that is at the signer, and epoch is that of its block. It is nil if there is none.
	signing mesh.Vote
	epoch   *format.Epoch
	// retryAt is when the signer is next asked, if it failed the last time. Otherwise it is zero.
	retryAt time.Time
}

// A castVote has its own time for a repeat. On a busy chain some header always lacks votes, though none is lost.
type castVote struct {
	mesh.Vote
	repeatAt time.Time
}

func (m *Machine) vote(now time.Time, wake *alarm.Alarm) {
	v := &m.voter
	s := m.state
	e := s.Signed.Epoch
	for i := range v.cast {
		vote := &v.cast[i]
		if alarm.Reached(now, vote.repeatAt) {
			m.mesh.Broadcast(e, vote.Vote)
			vote.repeatAt = now.Add(tuning.VoteRepeat)
		}
		wake.Set(vote.repeatAt)
	}

	if v.epoch != nil || len(v.cast) == len(s.Unsigned) || !e.Has(m.config.Self) {
		return
	}
	if now.Before(v.retryAt) {
		wake.Set(v.retryAt)
		return
	}
	next := s.Unsigned[len(v.cast)]
	v.signing = mesh.Vote{Height: next.Header.Height, Header: next.Digest, State: next.Header.State}
	v.epoch = e
	m.out.Sign = new(e.Statement(next.Digest))
}

// forget drops the votes for blocks that are no longer unsigned.
func (v *voter) forget(s *applier.State) {
	v.cast = slices.DeleteFunc(v.cast, func(vote castVote) bool { return !awaitsVote(s, vote.Vote) })
}

// awaitsVote reports whether a vote is for one of the unsigned blocks.
func awaitsVote(s *applier.State, vote mesh.Vote) bool {
	if vote.Height <= s.Signed.Height {
		return false
	}
	i := vote.Height - s.Signed.Height - 1
	return i < format.Height(len(s.Unsigned)) && s.Unsigned[i].Digest == vote.Header
}

// Signed answers [Output.Sign], with the signature or the signer's error.
func (m *Machine) Signed(now time.Time, signature crypto.Signature, err error) {
	v := &m.voter
	vote := v.signing
	e := v.epoch
	v.epoch = nil
	if err != nil {
		if v.retryAt.IsZero() {
			m.note(slog.LevelWarn, "cannot sign a header", "height", vote.Height, "error", err)
		}
		v.retryAt = now.Add(tuning.SignerRetry)
		return
	}
	v.retryAt = time.Time{}
	vote.Signature = signature
	// The others may need the vote even if this node has the header by now.
	m.mesh.Broadcast(e, vote)
	m.tally.add(m.config.Self, vote)
	v.cast = append(v.cast, castVote{Vote: vote, repeatAt: now.Add(tuning.VoteRepeat)})
	v.forget(m.state)
}
