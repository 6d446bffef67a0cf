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

// A headerSigner signs, in order, the headers that lack signatures, and repeats each signature until its header is
// signed. In the second format it goes on repeating the signature of the newest signed header until that header is
// strong, which makes all earlier ones strong too.
type headerSigner struct {
	// sent has the signatures of the first of those headers.
	sent []sentSignature

	// signing is the signature that is at the signer, and epoch is that of its block. It is nil if there is none.
	signing mesh.HeaderSignature
	epoch   *format.Epoch
	// retryAt is when the signer is next asked, if it failed the last time. Otherwise it is zero.
	retryAt time.Time
}

// A sentSignature has its own time for a repeat. One timer for all would not do, since on a busy chain some header
// always lacks signatures although none was lost.
type sentSignature struct {
	mesh.HeaderSignature
	repeatAt time.Time
}

func (m *Machine) signHeaders(now time.Time, wake *alarm.Alarm) {
	v := &m.headerSigner
	s := m.state
	e := s.Signed.Epoch
	for i := range v.sent {
		own := &v.sent[i]
		if own.Height < s.Signed.Height {
			continue
		}
		if alarm.Reached(now, own.repeatAt) {
			m.mesh.Broadcast(e, own.HeaderSignature)
			own.repeatAt = now.Add(tuning.SignatureRepeat)
		}
		wake.Set(own.repeatAt)
	}

	if v.epoch != nil || !e.Has(m.config.Self) {
		return
	}
	next, digest := s.Collected(s.FullySigned() + format.Height(len(v.sent)) + 1)
	if next == nil || !s.MaySign(next) {
		return
	}
	if now.Before(v.retryAt) {
		wake.Set(v.retryAt)
		return
	}
	v.signing = mesh.HeaderSignature{Height: next.Height, Header: digest, State: next.State}
	v.epoch = e
	m.out.Sign = new(e.Statement(digest))
}

// forget drops the signatures for headers that no longer lack signatures.
func (v *headerSigner) forget(s *applier.State) {
	v.sent = slices.DeleteFunc(v.sent, func(own sentSignature) bool {
		h, digest := s.Collected(own.Height)
		return h == nil || digest != own.Header
	})
}

// noteAbstention logs when a snapshot begins to hold back the validator's signatures. The state before may be nil.
func (m *Machine) noteAbstention(before *applier.State) {
	if m.state.Abstains() && (before == nil || !before.Abstains()) {
		m.note(slog.LevelInfo, "voting again once the snapshot is traced to a strong header or the last vote", "height", m.state.Contents.Resumed())
	}
}

// Signed answers [Output.Sign], with the signature or the signer's error.
func (m *Machine) Signed(now time.Time, signature crypto.Signature, err error) {
	v := &m.headerSigner
	own := v.signing
	e := v.epoch
	v.epoch = nil
	if err != nil {
		if v.retryAt.IsZero() {
			m.note(slog.LevelWarn, "cannot sign a header", "height", own.Height, "error", err)
		}
		v.retryAt = now.Add(tuning.SignerRetry)
		return
	}
	v.retryAt = time.Time{}
	own.Signature = signature
	// The others may need the signature even if this node has the header by now.
	m.mesh.Broadcast(e, own)
	m.collector.add(m.config.Self, own)
	v.sent = append(v.sent, sentSignature{HeaderSignature: own, repeatAt: now.Add(tuning.SignatureRepeat)})
	v.forget(m.state)
}
