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

// A voter signs in order the headers that lack signatures, and repeats each vote until its header is signed.
// In the second format it goes on with the newest signed one until that is strong, which makes all before it so.
type voter struct {
	// cast are the votes for the first of those headers.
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
		if vote.Height < s.Signed.Height {
			continue
		}
		if alarm.Reached(now, vote.repeatAt) {
			m.mesh.Broadcast(e, vote.Vote)
			vote.repeatAt = now.Add(tuning.VoteRepeat)
		}
		wake.Set(vote.repeatAt)
	}

	if v.epoch != nil || !e.Has(m.config.Self) {
		return
	}
	next, digest := s.Collected(s.Settled() + format.Height(len(v.cast)) + 1)
	if next == nil || !s.MaySign(next) {
		return
	}
	if now.Before(v.retryAt) {
		wake.Set(v.retryAt)
		return
	}
	v.signing = mesh.Vote{Height: next.Height, Header: digest, State: next.State}
	v.epoch = e
	m.out.Sign = new(e.Statement(digest))
}

// forget drops the votes for headers that no longer lack signatures.
func (v *voter) forget(s *applier.State) {
	v.cast = slices.DeleteFunc(v.cast, func(vote castVote) bool {
		h, digest := s.Collected(vote.Height)
		return h == nil || digest != vote.Header
	})
}

// noteAbstention logs when a snapshot begins to hold back the validator's votes. The state before may be nil.
func (m *Machine) noteAbstention(before *applier.State) {
	if m.state.Abstains() && (before == nil || !before.Abstains()) {
		m.note(slog.LevelInfo, "voting again once the snapshot is traced to a strong header or the last vote", "height", m.state.Contents.Resumed())
	}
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
