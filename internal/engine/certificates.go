package engine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/engine/certify"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Certify starts collecting a certificate, as soon as the commit is settled. The driver must not ask for more than
// [MaxCertificates] at a time.
func (e *Engine) Certify(index wire.Index) { e.certifier.Collect(index) }

// Abandon stops collecting a certificate.
func (e *Engine) Abandon(index wire.Index) { e.certifier.Abandon(index) }

// CommitSigned answers [Output.Attest] with the signature, or with the signer's error. Both are nil if the commit
// has been trimmed from the log.
func (e *Engine) CommitSigned(now time.Time, reply *wire.SignReply, err error) {
	e.now = now
	if err != nil {
		e.pace.Signer.Failed(now, err)
	}
	e.apply(e.certifier.Signed(reply))
}

func (e *Engine) apply(actions certify.Actions) {
	for _, s := range actions.Sends {
		e.out.send(s.To, s.Message)
	}
	e.out.Certificates = append(e.out.Certificates, actions.Certificates...)
	if actions.Sign != 0 {
		e.out.Attest = Attest{Index: actions.Sign, End: e.gate.Durable()}
	}
}
