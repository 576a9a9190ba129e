// Package ivms101 reads and writes a person in IVMS101, the data model that
// travel rule protocols share.
package ivms101

import (
	"slices"
	"strings"
)

// The tags of this file tell [Read] about each member. "also" lists its other
// spellings, "need" says that it is required, and "is" names its entry in [forms].

// A Person is a natural person or a legal one, and never both.
type Person struct {
	Natural *NaturalPerson `json:"naturalPerson,omitzero"`
	Legal   *LegalPerson   `json:"legalPerson,omitzero"`
}

// A NaturalPerson is a human being.
type NaturalPerson struct {
	Name           NaturalNames    `json:"name" need:"true" also:"names"`
	Addresses      []Address       `json:"geographicAddress,omitempty" also:"geographicAddresses address addresses"`
	Identification *Identification `json:"nationalIdentification,omitzero"`
	CustomerNumber string          `json:"customerIdentification,omitempty" also:"customerNumber"`
	Birth          *Birth          `json:"dateAndPlaceOfBirth,omitzero"`
	Country        string          `json:"countryOfResidence,omitempty" is:"country" also:"country"`
}

// NaturalNames are a person's names: in Latin letters, in their own script, and as they sound.
type NaturalNames struct {
	Latin    []NaturalName `json:"nameIdentifier" need:"true" also:"nameIdentifiers"`
	Local    []NaturalName `json:"localNameIdentifier,omitempty" also:"localNameIdentifiers"`
	Phonetic []NaturalName `json:"phoneticNameIdentifier,omitempty" also:"phoneticNameIdentifiers"`
}

// A NaturalName is one name of a natural person.
type NaturalName struct {
	Family string `json:"primaryIdentifier" need:"true" also:"lastName surname familyName"`
	Given  string `json:"secondaryIdentifier,omitempty" also:"firstName givenName"`
	Type   string `json:"nameIdentifierType" need:"true" is:"natural name" also:"naturalPersonNameIdentifierType"`
}

// A LegalPerson is a company or another organization.
type LegalPerson struct {
	Name           LegalNames      `json:"name" need:"true" also:"names"`
	Addresses      []Address       `json:"geographicAddress,omitempty" also:"geographicAddresses address addresses"`
	CustomerNumber string          `json:"customerNumber,omitempty" also:"customerIdentification"`
	Identification *Identification `json:"nationalIdentification,omitzero"`
	Country        string          `json:"countryOfRegistration,omitempty" is:"country" also:"country"`
}

// LegalNames are [NaturalNames] for an organization.
type LegalNames struct {
	Latin    []LegalName `json:"nameIdentifier" need:"true" also:"nameIdentifiers"`
	Local    []LegalName `json:"localNameIdentifier,omitempty" also:"localNameIdentifiers"`
	Phonetic []LegalName `json:"phoneticNameIdentifier,omitempty" also:"phoneticNameIdentifiers"`
}

// A LegalName is one name of an organization.
type LegalName struct {
	Name string `json:"legalPersonName" need:"true" also:"name"`
	Type string `json:"legalPersonNameIdentifierType" need:"true" is:"legal name" also:"nameIdentifierType"`
}

// An Address is a place. Its type is optional, since TAIP-10 leaves it out.
type Address struct {
	Type           string   `json:"addressType,omitempty" is:"address"`
	Department     string   `json:"department,omitempty"`
	SubDepartment  string   `json:"subDepartment,omitempty"`
	Street         string   `json:"streetName,omitempty" also:"street"`
	BuildingNumber string   `json:"buildingNumber,omitempty" also:"number"`
	BuildingName   string   `json:"buildingName,omitempty" also:"building"`
	Floor          string   `json:"floor,omitempty"`
	PostBox        string   `json:"postBox,omitempty"`
	Room           string   `json:"room,omitempty"`
	PostCode       string   `json:"postCode,omitempty" also:"postalCode zipCode"`
	Town           string   `json:"townName,omitempty" also:"town city"`
	TownLocation   string   `json:"townLocationName,omitempty"`
	District       string   `json:"districtName,omitempty" also:"district"`
	SubDivision    string   `json:"countrySubDivision,omitempty" also:"state province"`
	Lines          []string `json:"addressLine,omitempty" also:"addressLines"`
	Country        string   `json:"country" need:"true" is:"country" also:"countryCode"`
}

// An Identification is a number that an authority gave. Its type is optional, since TAIP-10 leaves it out.
type Identification struct {
	Number    string `json:"nationalIdentifier" need:"true"`
	Type      string `json:"nationalIdentifierType,omitempty" is:"identifier"`
	Country   string `json:"countryOfIssue,omitempty" is:"country" also:"country"`
	Authority string `json:"registrationAuthority,omitempty" is:"authority" also:"ra"`
}

// Birth is when and where a person was born.
type Birth struct {
	Date  string `json:"dateOfBirth" need:"true" is:"date" also:"dob"`
	Place string `json:"placeOfBirth" need:"true" also:"pob"`
}

// legal is the type of a name that the law knows a person by.
const legal = "LEGL"

// Names returns every name of the person, the legal one first. A given name
// comes before its family name.
func (p Person) Names() []string {
	names := p.LegalNames()
	for _, name := range p.spellings() {
		if !slices.Contains(names, name.Name) {
			names = append(names, name.Name)
		}
	}
	return names
}

// LegalNames returns the legal name in each script that it is given in. It leaves
// out aliases, former names and trading names.
func (p Person) LegalNames() (names []string) {
	for _, name := range p.spellings() {
		if name.Type == legal && !slices.Contains(names, name.Name) {
			names = append(names, name.Name)
		}
	}
	return names
}

func (p Person) spellings() (names []LegalName) {
	if p.Legal != nil {
		return slices.Concat(p.Legal.Name.Latin, p.Legal.Name.Local, p.Legal.Name.Phonetic)
	}
	if p.Natural == nil {
		return nil
	}
	for _, name := range slices.Concat(p.Natural.Name.Latin, p.Natural.Name.Local, p.Natural.Name.Phonetic) {
		names = append(names, LegalName{strings.TrimSpace(name.Given + " " + name.Family), name.Type})
	}
	return names
}
