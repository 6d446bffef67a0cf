package consensus

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"reflect"
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine"
)

// Config describes one validator. Committee, Signer, Transport and Storage are required, and the
// zero value of every other field selects its default. All validators must have the same Committee
// and Check. They may differ in the rest.
type Config struct {
	// Committee is the validators of this epoch, and the parameters that they share.
	Committee *dag.Committee
	// Signer is this validator's private key, whose public half must be in Committee. New calls its
	// Public method once. The Core makes at most two calls of Sign at a time, one for its next
	// block and one for a certificate.
	//
	// The signer may be remote. While it is slow, hangs or fails, the validator misses rounds but
	// still follows the commits. A call that fails is tried again, and never stops the Core.
	Signer crypto.Signer
	// Transport reaches the other validators. The caller closes it after [Core.Run] has returned.
	Transport Transport
	// Storage holds the validator's log. It must be empty, or have been written by this validator
	// in this committee. The caller closes it after [Core.Run] has returned.
	Storage Storage

	// Check, if it is not nil, refuses a transaction by returning an error. The Core calls it for
	// each transaction that is submitted, and for each one in a peer's block.
	//
	// Its answer must depend on the bytes alone and never on the application's state, or the
	// validators would disagree on which blocks are valid. It is called from several goroutines,
	// and must not modify tx. A panic counts as a refusal, and is logged.
	Check func(tx []byte) error

	// Checkpoint starts the validator after a given commit, without the earlier ones. It comes from
	// [Core.Checkpoint] on another validator. The application needs its own state as of that
	// commit, which the checkpoint does not prove.
	//
	// Keep passing the checkpoint at each start until a later commit has been applied. The Core
	// ignores it once Storage has come that far.
	Checkpoint Checkpoint

	// AwaitApplied makes the Core wait until [Core.Applied] confirms a commit, before it returns
	// that commit from [Core.SubmitWait] or signs it for a certificate. An application that will
	// ever call [Core.EndEpoch] must set it at every start.
	AwaitApplied bool

	// LeaderTimeout is how long a round waits for a leader whose block has not arrived. It should
	// be at least twice the longest delay between two validators. The wait grows while nothing is
	// committed. The default is 500 ms.
	LeaderTimeout time.Duration
	// MinRoundInterval is the least time between two rounds. A longer one saves processor time and
	// adds latency. It also gives a slow validator more time, since a block that is more than
	// [dag.Params.Depth] rounds late is not delivered. The default is 1 ms.
	MinRoundInterval time.Duration
	// RetryInterval is the least time after which a request counts as lost. The Core sends each
	// peer a heartbeat once in four such intervals. It adapts to slow links by itself, so they need
	// no longer interval. The default is 250 ms.
	RetryInterval time.Duration
	// MaxTimeLag keeps this validator's transactions out of commits whose [Commit.Time] is stale,
	// as it is after the committee has been idle. A transaction stays queued until its commit
	// cannot be dated more than MaxTimeLag before its submission. The default of 0 sets no limit.
	//
	// After an idle spell this costs one empty round. The limit loosens by the difference between
	// the clocks of honest validators. If this validator's clock is ahead of the others by more
	// than MaxTimeLag, its transactions are delayed by the excess. The transactions of a faulty
	// validator may still be in any commit.
	MaxTimeLag time.Duration

	// CertificateRate is how many commits a second this validator signs for the certificates of
	// each peer. Further requests wait. The Core remembers its last 1,024 signatures, and those do
	// not count. The default is 32.
	CertificateRate int

	// QueueBytes limits the submitted transactions that wait for a block. Each counts as its length
	// plus 32 bytes. The default is 8 MiB.
	QueueBytes int
	// RetainBytes is how much of the newest part of the log is kept after [Core.Release], so that
	// peers that are behind can catch up. The default is 1 GiB.
	RetainBytes int64

	// Logger is told of changes of state, and of peers' faults. It is called on a goroutine of its
	// own, and lines are dropped while it is far behind. By default nothing is logged.
	Logger *slog.Logger
	// Clock tells the time. The default is the clock of package time.
	Clock Clock
}

// resolve fills in the defaults and checks the result.
func (c *Config) resolve() (self dag.Author, err error) {
	defaults := engine.Defaults()
	c.LeaderTimeout = cmp.Or(c.LeaderTimeout, defaults.LeaderTimeout)
	c.MinRoundInterval = cmp.Or(c.MinRoundInterval, defaults.MinRoundInterval)
	c.RetryInterval = cmp.Or(c.RetryInterval, defaults.RetryInterval)
	c.CertificateRate = cmp.Or(c.CertificateRate, defaults.CertificateRate)
	c.QueueBytes = cmp.Or(c.QueueBytes, defaultQueueBytes)
	c.RetainBytes = cmp.Or(c.RetainBytes, defaultRetainBytes)
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	if c.Clock == nil {
		c.Clock = systemClock{}
	}
	err = errors.Join(
		checkCommittee(c.Committee),
		required("Config.Signer", c.Signer),
		required("Config.Transport", c.Transport),
		required("Config.Storage", c.Storage),
		required("Config.Clock", c.Clock),
		within("Config.LeaderTimeout", c.LeaderTimeout, minLeaderTimeout, maxLeaderTimeout),
		within("Config.MinRoundInterval", c.MinRoundInterval, minRoundInterval, maxRoundInterval),
		within("Config.RetryInterval", c.RetryInterval, minRetryInterval, maxRetryInterval),
		within("Config.MaxTimeLag", c.MaxTimeLag, 0, math.MaxInt64),
		within("Config.CertificateRate", c.CertificateRate, 1, maxCertificateRate),
		within("Config.QueueBytes", c.QueueBytes, 1, maxQueueBytes),
		within("Config.RetainBytes", c.RetainBytes, 1, maxRetainBytes),
	)
	if err != nil {
		return 0, err
	}
	if c.MinRoundInterval >= c.LeaderTimeout {
		return 0, fmt.Errorf("Config.MinRoundInterval (%v) is not below Config.LeaderTimeout (%v)",
			c.MinRoundInterval, c.LeaderTimeout)
	}
	key, err := crypto.PublicKeyOf(c.Signer)
	if err != nil {
		return 0, fmt.Errorf("unusable Config.Signer: %w", err)
	}
	self, ok := c.Committee.Author(key)
	if !ok {
		return 0, fmt.Errorf("the public key %v of Config.Signer is not in Config.Committee", key)
	}
	return self, nil
}

func checkCommittee(c *dag.Committee) error {
	if c == nil || c.Size() == 0 {
		return errors.New("the Committee is nil or not from dag.NewCommittee")
	}
	return nil
}

// required returns an error if value is nil. That includes a nil pointer inside an interface, which
// is what a caller has after ignoring the error of an Open.
func required[T any](field string, value T) error {
	if v := reflect.ValueOf(value); !v.IsValid() || v.Kind() == reflect.Pointer && v.IsNil() {
		return fmt.Errorf("%s is nil", field)
	}
	return nil
}

func within[T cmp.Ordered](field string, value, least, most T) error {
	if value < least || value > most {
		return fmt.Errorf("%s is %v, not from %v to %v", field, value, least, most)
	}
	return nil
}
