"""Neuron names: their spelling, their sides, their ganglia and their regions."""

import re
from collections import Counter
from collections.abc import Iterable

REGIONS = ("head", "tail")

# A final "*" stands for a left and a right neuron.
_HEAD = {
    "Anterior pharyngeal bulb": "I1* I2* I3 M3* M4 MC* MI NSM*",
    "Anterior ganglion": "BAG* CEMV* CEPV* IL1* IL1D* IL1V* IL2* IL2D* IL2V* MCM* OLL* OLQD* "
    "OLQV* RIP* RME* RMED RMEV URAD* URAV* URB* URYD* URYV*",
    "Dorsal ganglion": "ALA CEMD* CEPD* RID URX*",
    "Lateral ganglion": "ADF* ADL* AFD* AIB* AIN* AIZ* ASE* ASG* ASH* ASI* ASJ* ASK* AUA* AVA* "
    "AVB* AVD* AVE* AVH* AVJ* AWA* AWB* AWC* RIA* RIB* RIC* RIM* RIV* RMD* RMDV* SAAV* SIBD* SMDV*",
    "Ventral ganglion": "AIA* AIM* AIY* AVK* AVL RIH RIR RIS RMDD* RMF* RMH* SAAD* SIAD* SIAV* "
    "SIBV* SMBD* SMBV* SMDD*",
    "Posterior pharyngeal bulb": "I4 I5 I6 M1 M2* M5",
    "Retrovesicular ganglion": "AS1 AVF* AVG DA1 DB1 DB2 DD1 RIF* RIG* SABD SABV* VA1 VB1 VB2 "
    "VD1 VD2",
    "Anterior deirid group": "ADA* ADE* AQR FLP* RMG*",
}
_TAIL = {
    "Preanal ganglion": "AS11 CP9 DA8 DA9 DD6 DX3 DX4 EF3 EF4 HOA HOB PDA PDB PDC PGA PVP* PVT "
    "PVS PVU PVV PVX PVY PVZ VA12 VD12 VD13",
    "Dorsorectal ganglion": "DVA DVB DVC DVE DVF DX1 DX2 EF1 EF2",
    "Lumbar ganglion": "ALN* LUA* PHA* PHB* PHC* PHD* PLM* PLN* PQR PVC* PVN* PVQ* PVR PVW*",
    "Cloacal ganglion": "PCA* PCB* PCC* SPC* SPD* SPV*",
    "Rays": " ".join(f"R{ray}{kind}*" for ray in range(1, 10) for kind in "AB"),
}
_GANGLIA = {
    **_HEAD,
    "Midbody": "ALM* AVM BDU* CAN* HSN* PDE* PVD* PVM SDQ*",
    **_TAIL,
    "Not neurons": "AMSO* HMC PHSO1* PHSO2*",
}
_CORD = re.compile(r"(AS|CA|CP|DA|DB|DD|VA|VB|VC|VD)\d+")
_NO_NAME = {"", "NAN", "NA", "N/A", "NONE", "NULL", "UNKNOWN", "?", "-"}

_PAIRED = {n[:-1] for names in _GANGLIA.values() for n in names.split() if n.endswith("*")}
_GANGLION_OF = {
    spelled: ganglion
    for ganglion, names in _GANGLIA.items()
    for name in names.split()
    for spelled in (name.replace("*", "L"), name.replace("*", "R"))
}


def canonical_name(text: str) -> str:
    """The usual spelling: "vb02" is VB2, "AWCL-ON" is AWCL, "nan" and "unknown" are "".

    Text that names no known cell or class of cells comes back as typed.
    """
    typed = text.strip()
    if typed.upper() in _NO_NAME:
        return ""
    name = re.sub(r"(-ON|-OFF)?[?!]*$", "", typed.upper())
    name = re.sub(r"^([A-Z]+)0+(?=[1-9])", r"\1", name)
    known = name in _GANGLION_OF or name in _PAIRED or _CORD.fullmatch(name)
    return name if known else typed


def mirror_name(name: str) -> str:
    """The partner on the other side; a name with no partner, such as AVL, is unchanged."""
    if name[:-1] in _PAIRED and name[-1] in "LR":
        return name[:-1] + ("R" if name[-1] == "L" else "L")
    return name


def class_of(name: str) -> str:
    """The name less its side: RIAL is of the class RIA, and AVL is a class by itself."""
    return name[:-1] if mirror_name(name) != name else name


def members(given: Iterable[str], names: Iterable[str]) -> list[bool]:
    """Whether each of `names` is `given`, itself or as its pair: "RIA" is RIAL and RIAR."""
    wanted = {spelled for name in given for spelled in (name, canonical_name(name))}
    return [name in wanted or (name[:-1] in wanted and mirror_name(name) != name) for name in names]


def is_ambiguous(name: str) -> bool:
    """Whether the name leaves open which cell is meant: ADE, "RMD?L", "RMEV-alt", "glia"."""
    vague = name.upper() in {"ARTIFACT", "ARTEFACT", "GLIA", "GRANULE", "MUTATION"}
    return vague or name in _PAIRED or "?" in name or name.lower().endswith("-alt")


def ganglion_of(name: str) -> str:
    """The ganglion or group in which the cell body lies; "Other" for an unknown name."""
    return _GANGLION_OF.get(name, "Ventral cord" if _CORD.fullmatch(name) else "Other")


def region_of(name: str) -> str:
    """The region of the cell's ganglion; "" for the cord, the midbody, glia and unknown names."""
    ganglion = ganglion_of(name)
    return "head" if ganglion in _HEAD else "tail" if ganglion in _TAIL else ""


def main_region(names: Iterable[str]) -> str:
    """The region that most of the names belong to; the head if none tells."""
    return max(REGIONS, key=Counter(map(region_of, names)).__getitem__)
