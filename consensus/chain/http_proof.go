package chain

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// Prove is [Prover.Prove]. It returns only a proof that is well-formed, and leaves it to [Proof.Verify] to find
// whether the proof holds. If ctx has no earlier deadline, Prove gives up after 17.5 seconds.
func (r *HTTPClient) Prove(ctx context.Context, hash crypto.Digest) (Proof, error) {
	ctx, cancel := context.WithTimeout(ctx, tuning.ProofPatience)
	defer cancel()
	answer, err := r.get(ctx, "/transactions/"+hash.String()+"/proof", proofMediaType, tuning.ProofTimeout)
	if err != nil {
		return nil, clientError(nil, err)
	}
	defer answer.finish()
	switch answer.status {
	case http.StatusOK:
	case statusNoProof:
		return nil, clientError(ErrNoProof, answer.complaint())
	case http.StatusNotImplemented:
		return nil, clientError(errors.ErrUnsupported, answer.complaint())
	case http.StatusNotFound, http.StatusMethodNotAllowed:
		const why = "there is no route for proofs, so the URL's path may be wrong, or the server may run an earlier release"
		return nil, clientError(errors.ErrUnsupported, fmt.Errorf("%s: %w", why, answer.complaint()))
	default:
		return nil, clientError(refusalOf(answer.status), answer.complaint())
	}
	proof, err := io.ReadAll(io.LimitReader(answer.body, int64(format.MaxProofBytes)+1))
	if err == nil {
		_, err = format.DecodeProof(proof)
	}
	if err != nil {
		return nil, clientError(nil, fmt.Errorf("%s sent no proof: %w", answer.request.URL.Redacted(), err))
	}
	return proof, nil
}
