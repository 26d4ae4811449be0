name: mbr
