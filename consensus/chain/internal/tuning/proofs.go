package tuning

import "time"

// Proofs of transactions. Each costs a pass over its block's receipts, and a client can ask for one in a few bytes.
const (
	// ProofRest is how many times as long as a proof has taken the node makes none. So proofs get a quarter of one core and of the disk.
	ProofRest = 3
	// ProofRestPutOff is how much of that rest may be put off. A few proofs in a row then wait for nothing.
	ProofRestPutOff = 100 * time.Millisecond
	// MaxProofs bounds the requests that wait for their turn in a handler. They have places of their own, so they delay no lookup.
	MaxProofs = 32
	// ProofTimeout is the longest that such a request keeps its place. It allows for a block with hundreds of megabytes of receipts.
	ProofTimeout = 10 * time.Second
	// ProofPatience is [LookupPatience] for a proof.
	ProofPatience = AdmitTimeout + ProofTimeout + AnswerTimeout
)
