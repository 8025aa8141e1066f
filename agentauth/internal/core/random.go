package core

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base32"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"math/big"
	"strings"

	"github.com/caddy-agent-auth/caddy-agent-auth/storage"
)

// The prefixes of tokens that agents hold.
const (
	PrefixAPIKey       = "agk_"
	PrefixAccessToken  = "agt_"
	PrefixRefreshToken = "agr_"
	PrefixClaimToken   = "clm_"
)

// TokenLength is the length of every token but an assertion: a prefix and 256
// bits in base64.
const TokenLength = 4 + 43

const userPrefix = "usr_"

var tokenPrefixes = map[storage.Kind]string{
	storage.APIKey:            PrefixAPIKey,
	storage.AccessToken:       PrefixAccessToken,
	storage.RefreshToken:      PrefixRefreshToken,
	storage.ClaimToken:        PrefixClaimToken,
	storage.Invitation:        "inv_",
	storage.Link:              "lnk_",
	storage.Login:             "lgn_",
	storage.Session:           "ses_",
	storage.AuthorizationCode: "aco_",
}

// This alphabet sorts as the bytes behind it do.
var idEncoding = base32.NewEncoding("0123456789abcdefghjkmnpqrstvwxyz").WithPadding(base32.NoPadding)

func newToken(kind storage.Kind) string {
	var random [32]byte
	_, _ = rand.Read(random[:]) // never fails
	return tokenPrefixes[kind] + base64.RawURLEncoding.EncodeToString(random[:])
}

// newID begins with the time, so that lists come out oldest first and the store
// appends instead of splitting pages all over.
func newID(prefix string, now storage.Instant) string {
	var id [16]byte
	binary.BigEndian.PutUint64(id[:], uint64(now)<<16)
	_, _ = rand.Read(id[6:]) // never fails
	return prefix + idEncoding.EncodeToString(id[:])
}

func newCode() string {
	n, _ := rand.Int(rand.Reader, big.NewInt(1_000_000)) // never fails
	return fmt.Sprintf("%06d", n)
}

// Digest is the hash under which a token is stored.
type Digest [sha256.Size]byte

func tokenKey(token string) string {
	sum := sha256.Sum256([]byte(token))
	return string(sum[:])
}

// compoundKey hashes parts so that no two lists of them collide.
func compoundKey(parts ...string) string {
	var joined []byte
	for _, part := range parts {
		joined = append(binary.AppendUvarint(joined, uint64(len(part))), part...)
	}
	sum := sha256.Sum256(joined)
	return string(sum[:])
}

func codeHash(attempt *storage.Attempt, code string) string { return compoundKey(attempt.ID, code) }

// codeMatches forgives the spaces and dashes with which people group digits.
func codeMatches(attempt *storage.Attempt, hash, guess string) bool {
	guess = strings.Join(strings.Fields(strings.ReplaceAll(guess, "-", " ")), "")
	return subtle.ConstantTimeCompare([]byte(codeHash(attempt, guess)), []byte(hash)) == 1
}
