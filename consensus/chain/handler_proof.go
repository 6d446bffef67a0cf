package chain

import (
	"context"
	"net/http"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// proofMediaType is that of a [Proof].
const proofMediaType = "application/octet-stream"

func (h *handler) prove(w http.ResponseWriter, r *http.Request) error {
	hash, err := parseHash(r)
	if err != nil {
		return err
	}
	if _, err := parseDurations(r.URL.Query()); err != nil {
		return err
	}
	prover, proves := h.source.(Prover)
	if !proves {
		return errNoProver
	}
	// The server's WriteTimeout may be shorter than the wait.
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(tuning.ProofPatience))
	ctx, unbind := h.shutdowns.bind(r)
	defer unbind()
	entered := h.proofs.enter(ctx, tuning.AdmitTimeout)
	if !entered {
		return errNoPlace
	}
	defer h.proofs.leave()
	ctx, cancel := context.WithTimeout(ctx, tuning.ProofTimeout)
	defer cancel()
	proof, err := prover.Prove(ctx, hash)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", proofMediaType)
	_, _ = w.Write(proof) // It fails only if the client has gone.
	return nil
}
