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

// A headerSigner signs, in order, the headers that lack signatures, and sends each signature again and again until its
// header counts as signed. In the second format it goes on repeating the signature of the newest signed header until
// that header is strong, which makes all earlier headers strong too.
type headerSigner struct {
	// sent has the signatures that were made so far, for consecutive heights above State.FullySigned.
	sent []sentSignature

	// signing is the signature that the signer is working on, and epoch is the epoch of its block. epoch is nil while
	// the signer is idle.
	signing mesh.HeaderSignature
	epoch   *format.Epoch
	// retryAt is when the signer is next asked, if it failed the last time. Otherwise it is zero.
	retryAt time.Time
}

// A sentSignature is a signature with the time at which it is sent again. One timer for all signatures would not do,
// since on a busy chain some header always lacks signatures although no message was lost.
type sentSignature struct {
	mesh.HeaderSignature
	repeatAt time.Time
}

func (m *Machine) signHeaders(now time.Time, wake *alarm.Alarm) {
	signer := &m.headerSigner
	s := m.state
	e := s.Signed.Epoch
	for i := range signer.sent {
		own := &signer.sent[i]
		if own.Height < s.Signed.Height {
			continue
		}
		if alarm.Reached(now, own.repeatAt) {
			m.mesh.Broadcast(e, own.HeaderSignature)
			own.repeatAt = now.Add(tuning.SignatureRepeat)
		}
		wake.Set(own.repeatAt)
	}

	if signer.epoch != nil || !e.Has(m.config.Self) {
		return
	}
	next, digest := s.Collected(s.FullySigned() + format.Height(len(signer.sent)) + 1)
	if next == nil || !s.MaySign(next) {
		return
	}
	if now.Before(signer.retryAt) {
		wake.Set(signer.retryAt)
		return
	}
	signer.signing = mesh.HeaderSignature{Height: next.Height, Header: digest, State: next.State}
	signer.epoch = e
	m.out.Sign = new(e.Statement(digest))
}

// forget drops the signatures for headers that no longer lack signatures.
func (hs *headerSigner) forget(s *applier.State) {
	hs.sent = slices.DeleteFunc(hs.sent, func(own sentSignature) bool {
		h, digest := s.Collected(own.Height)
		return h == nil || digest != own.Header
	})
}

// noteAbstention logs when a snapshot begins to hold back the validator's signatures. before is the previous state, and
// may be nil.
func (m *Machine) noteAbstention(before *applier.State) {
	if m.state.Abstains() && (before == nil || !before.Abstains()) {
		m.note(slog.LevelInfo, "signing headers again once the snapshot is traced to a strong header or the last pledge", "height", m.state.Contents.Resumed())
	}
}

// Signed answers [Output.Sign], with the signature or the signer's error.
func (m *Machine) Signed(now time.Time, signature crypto.Signature, err error) {
	signer := &m.headerSigner
	own := signer.signing
	e := signer.epoch
	signer.epoch = nil
	if err != nil {
		if signer.retryAt.IsZero() {
			m.note(slog.LevelWarn, "cannot sign a header", "height", own.Height, "error", err)
		}
		signer.retryAt = now.Add(tuning.SignerRetry)
		return
	}
	signer.retryAt = time.Time{}
	own.Signature = signature
	// The peers may need the signature even if this node has the signed header by now.
	m.mesh.Broadcast(e, own)
	m.collector.add(m.config.Self, own)
	signer.sent = append(signer.sent, sentSignature{HeaderSignature: own, repeatAt: now.Add(tuning.SignatureRepeat)})
	signer.forget(m.state)
}
