package tuning

import "time"

// These constants limit the proofs of transactions. Each proof costs a pass over its block's receipts, and a client can
// ask for one in a few bytes.
const (
	// ProofRest is the length of the rest after each proof, as a multiple of the time that the proof took. So proofs
	// get at most a quarter of the time of one processor core and of the disk.
	ProofRest = 3
	// ProofRestPutOff is how much of that rest may be put off until later, so that a few proofs in a row need not wait.
	ProofRestPutOff = 100 * time.Millisecond
	// MaxProofs bounds the requests for proofs that wait for their turn in an HTTP handler. They are counted apart from
	// MaxLookups, so they delay no lookup.
	MaxProofs = 32
	// ProofTimeout is the longest that a request counts as one of the MaxProofs. It allows for a block with hundreds of
	// megabytes of receipts.
	ProofTimeout = 10 * time.Second
	// ProofPatience is like [LookupPatience], but for a proof.
	ProofPatience = AdmitTimeout + ProofTimeout + AnswerTimeout
)
